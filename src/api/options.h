/* The inside of bl_options, and the keys that each kind of run takes. */
#ifndef BEAMLOOP_API_OPTIONS_H
#define BEAMLOOP_API_OPTIONS_H

#include "core/arena.h"
#include "core/error.h"
#include "core/files.h"
#include "core/settings.h"
#include "radio/driver.h"

#include <beamloop/beamloop.h>

enum { BL_MAX_KEYS = 128, BL_MAX_CALIBRATIONS = 16 };
#define BL_NO_SEED UINT64_MAX

/* Every option of every command. Zero means "not given", except where the table allows zero. */
struct bl_options {
    bl_arena arena; /* holds the texts; a copy by value borrows them */
    bool given[BL_MAX_KEYS];
    bl_message_handler on_message;
    void *message_context;
    bool (*interrupted)(void); /* may be NULL */
    bool from_program; /* whose parser has checked the keys, and whose commands need a radio */
    bool shows_detail; /* something watches, and wants some frames' detail */
    bool wants_detail; /* of every frame */
    bl_memory memory;
    bl_weights_function own_combiner;
    void *combiner_context;

    bl_text_list operands;
    bl_text_list addresses;
    const char *address; /* the last of them */
    bl_radio_config radio;
    double tx_lead_s, bandwidth_hz, tx_freq_hz;
    bool tx_like_rx; /* no option: a radio that picks its inputs takes as many outputs */
    const char *gain, *record, *variable;
    double duration_s;

    const char *profile;
    bl_text_list settings;
    int user;

    const char *in, *mcs;
    int packet_bytes, n_copies, edge_samples;
    uint64_t n_packets, gap_samples;
    bl_mode mode;
    int n_stbc_streams, n_aggregate_packets;

    bool loop;
    double level_dbfs, tone_hz; /* NaN if not given */
    double noise_hz;

    const char *out, *pcap, *npy, *annotate, *udp;
    bool annotate_in_place;
    bl_combiner_kind combiner;
    bl_cfo_tracker cfo_tracker;
    int no_whitening; /* an index into auto and off */
    bl_multiuser multiuser;
    double cfo_range_subcarriers;
    int block_samples;
    bool require_complete;

    const char *csv, *svg, *shard;
    bool merge;

    const char *tun;
    bl_text_list calibrations;
    const bl_file_set *run_files; /* no option: those of all nodes, under run */
    bool is_cell;                 /* no option: the command is base or mobile */

    const char *scheme, *steer, *feedback;
    bool common_selection;

    const char *array;
    int doa_method, n_sources, n_constraints;
    int adaptation, diversity; /* -1 if not given */
    double angle_deg, interval_s, calibrate_s;
    double channel_offset_hz, channel_width_hz;
    bool transmit, send, measure;

    const char *name, *save, *device;
    bool paced;

    const char *monitor;
    /* No options, and the library only copies them: run and demo give these to their nodes. */
    const char *node;
    struct status_server *status_server;
    int status_place;
    bool no_status_line;

    const char *events, *folder;
    int n_threads;
    uint64_t seed;
    bool quiet;
};

/* The options that choose and set up a radio. */
#define BL_RADIO_KEYS "radio rate channels freq lo-offset bandwidth clock-source time-source "
#define BL_RADIO_RX_KEYS BL_RADIO_KEYS "gain antenna shift variable "
#define BL_RADIO_TX_KEYS "tx-gain tx-antenna tx-lead "

/* Those of the gsc combiner, apart from `calibration`. */
#define BL_BEAM_KEYS "array adaptation constraints diversity calibrate-for angle "

#define BL_RX_KEYS                                                                                 \
    BL_RADIO_RX_KEYS BL_BEAM_KEYS                                                                  \
        "format signal-rate conjugate duration profile set user "                                  \
        "scheme users detector per-subcarrier chip-based pic decorrelating subspace chip-weights " \
        "cfo-tracker whitening combiner calibration cfo-range out pcap npy annotate "              \
        "annotate-in-place udp "                                                                   \
        "tun "                                                                                     \
        "record events "
#define BL_TX_KEYS                                                                 \
    BL_RADIO_KEYS BL_RADIO_TX_KEYS                                                 \
        "format signal-rate conjugate duration profile set user users in udp tun " \
        "scheme array steer calibration feedback common-selection "                \
        "short-guard stbc aggregate "                                              \
        "packets packet-size mcs code streams gap edge repeat events seed quiet"

#define BL_LISTENER_KEYS BL_RADIO_RX_KEYS "format conjugate duration array events quiet "
#define BL_DOA_KEYS  \
    BL_LISTENER_KEYS \
    "method sources channel-offset channel-width interval calibration calibrate-for angle "

/* Each key with its rule and its help. */
extern const bl_setting bl_option_table[];

/* For options that are not on the heap. Free their arena afterwards. */
void bl_options_init(bl_options *options);

/* As bl_options_set, but the error leaves naming the key to the caller. */
bool bl_options_store(bl_options *options, const bl_setting *key, const char *value,
                      bl_error *error);

/* A copy with texts of its own, which go into the arena. */
void bl_options_copy(bl_options *to, const bl_options *from, bl_arena *arena);

/* Fails if a key was given that is not among `keys`, which spaces part. `who` would use them. */
bool bl_options_check_keys(const bl_options *options, const char *keys, const char *who,
                           bl_error *error);

/* The formats may hold the marks of core/message.h. */
void bl_note(const bl_options *options, const char *format, ...)
    __attribute__((format(printf, 2, 3)));
void bl_warn(const bl_options *options, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

static inline bool bl_options_have_radio(const bl_options *options)
{
    return options->address || options->from_program || bl_memory_is_given(&options->memory);
}

static inline bool bl_interrupted(const bl_options *options)
{
    return options->interrupted && options->interrupted();
}

#endif
