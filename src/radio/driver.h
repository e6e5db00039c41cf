/* What a kind of radio supplies. radio.c adds what all kinds share, such as resampling. */
#ifndef BEAMLOOP_RADIO_DRIVER_H
#define BEAMLOOP_RADIO_DRIVER_H

#include "core/ring.h"
#include "radio/excerpt.h"

#include <beamloop/radio.h>

enum {
    BL_RADIO_WAIT_MS = 100,
    BL_MAX_RADIO_PATHS = 3 * BL_MAX_ANTENNAS,
    BL_MAX_BURST = 1 << 21,
    BL_MAX_PART = 1 << 14
};

#define BL_MIN_RATE_HZ 1.0
#define BL_MAX_RATE_HZ 1e11

/* A device that grants a lower rate than this share of the signal's would cut into its band. */
#define BL_MIN_RATE_SHARE 0.9

/* A radio whose samples are the caller's: arrays to read, or a function to write to. */
#define BL_MEMORY_ADDRESS "the caller's samples"

typedef struct {
    const bl_cf32 *antennas[BL_MAX_ANTENNAS];
    int n_antennas; /* 0 if there is nothing to read */
    size_t n_samples;
    bool (*write)(void *context, const bl_cf32 *const *antennas, int n_antennas, size_t n_samples);
    void *context;
} bl_memory;

static inline bool bl_memory_is_given(const bl_memory *memory)
{
    return memory->n_antennas || memory->write;
}

/* Settings that the frozen bl_radio_config has no room for. Zero is each one's default. */
typedef struct {
    const char *const *more_addresses; /* of further devices, on the first one's 10 MHz and PPS */
    int n_more;
    double tx_lead_s, bandwidth_hz;
    double calibrated_rate_hz; /* keep this rate if the device grants it, even where another is
                                  better */
    bool tx_like_rx;           /* where the device picks the inputs, it picks the outputs too */
    const char *variable;      /* the arrays of a MATLAB file, or the columns of text, to read */
    bl_memory memory;          /* if it is given, it takes the place of the address */
} bl_radio_extras;

/* Part of a burst. Every part has its time, so that none can go out at another. */
typedef struct {
    const bl_cf32 *channels[BL_MAX_ANTENNAS];
    size_t n_samples; /* up to BL_MAX_PART */
    uint64_t at_sample;
    bool starts, ends;
} bl_burst_part;

typedef struct bl_device bl_device;

/*
 * What a device with a clock has in place of `write`. Times count its own samples. One thread at a
 * time calls these, `read` and `set_gain`: streamer.h says which.
 */
typedef struct {
    /* Once all are open: gives them one time. NULL if the device cannot be one of several. */
    bool (*synchronise)(bl_device *devices, int n_devices, bl_error *error);
    /* Fixes sample 0, and starts to receive there. May be NULL. */
    bool (*start)(bl_device *devices, int n_devices, bl_error *error);
    bool (*now)(bl_device *device, int64_t *sample, bl_error *error);
    bool (*send)(bl_device *device, const bl_burst_part *part, double timeout_s, size_t *n_taken,
                 bl_error *error);
    /* Reports the transmitter's faults, and tells whether all bursts have left. May be NULL. */
    bool (*listen)(bl_device *device, double timeout_s, bool *all_left, bl_error *error);
    /* The zeros that must follow a burst, because its end cuts off what the filters still hold. */
    int n_tail_samples;
} bl_timed_driver;

struct bl_device {
    bl_arena *arena; /* the radio's, freed after close */
    bl_radio_info info;
    const char *paths[BL_MAX_RADIO_PATHS + 1];
    int n_paths;
    bool converted;   /* the samples come from text or a MATLAB file */
    int n_raw_paths;  /* those that hold bare samples, which only the options describe */
    bool states_rate; /* a recording does */
    const struct bl_sigmf *metadata; /* of a recording; else NULL */
    void *state;
    bool (*read)(bl_device *device, bl_cf32 *const *channels, size_t max_samples,
                 bl_radio_block *block, bl_error *error);
    bool (*write)(bl_device *device, const bl_cf32 *const *channels, size_t n_samples,
                  bl_error *error);
    /* Of a recording whose samples can be read in any order and by any thread; else NULL. `skip`
     * gives how many it passed, and leaves the last to `read`. */
    bool (*read_at)(const bl_device *device, uint64_t sample, bl_cf32 *const *channels,
                    size_t n_samples, bl_error *error);
    size_t (*skip)(bl_device *device, size_t max_samples);
    bool (*close)(bl_device *device, bl_error *error); /* also after a failed open */

    const bl_timed_driver *timed;
    bool knows_clock; /* info.live is certain, and will not change */
    /* Of device_array.h alone. */
    bool (*earliest)(bl_device *device, uint64_t *sample, bl_error *error);
    /* At at_sample, or at once if that is 0. It updates info. */
    bool (*set_gain)(bl_device *device, bool transmit, double gain_db, uint64_t at_sample,
                     bl_error *error);
    const bl_radio_config *config;
    const bl_radio_extras *extras;
    bl_ring events;
    double progress_s; /* on the wall clock, or infinity after a stall has been reported */
};

static inline bool bl_radio_is_interrupted(const bl_radio_config *config)
{
    return config->interrupted && config->interrupted();
}

/* Before it is opened. */
void bl_device_init(bl_device *device, bl_arena *arena, const bl_radio_config *config,
                    const bl_radio_extras *extras);

/* Counts a fault, and passes any event on. */
void bl_device_report(bl_device *device, bl_radio_event_kind kind, uint64_t sample, double value);

/* Call after each attempt to move samples. Reports a stall. */
void bl_device_watch(bl_device *device, bool progressed, uint64_t sample);

/* Sets each channel's gain to the one asked for, or to default_db, if it is within the range. */
bool bl_device_choose_gains(bl_radio_gains *gains, const bl_numbers *asked, int n_channels,
                            double default_db, bl_error *error);

/* `where` is the address after its scheme, and may be cut up. */
typedef bool bl_device_open(bl_device *device, char *where, const bl_radio_config *config,
                            bl_error *error);

bl_device_open bl_file_open_reader, bl_file_open_writer, bl_air_open, bl_uhd_open;

bool bl_memory_open(bl_device *device, const bl_radio_config *config, bl_error *error);

/* Cuts a list of files at its commas, unless the whole of it names a file. Returns the count. */
int bl_file_list(char *where, char **paths, bl_error *error);

/* Whether the samples were converted from a file that SigMF metadata cannot describe. */
bool bl_radio_is_converted(const bl_radio *radio);

/* A second radio with the settings of this one. */
bl_radio *bl_radio_open_again(const bl_radio *radio, bl_error *error);

/* As bl_radio_open. With several devices, no count of channels means all that they have. */
bl_radio *bl_radio_open_with(const bl_radio_config *config, const bl_radio_extras *extras,
                             bl_error *error);

/* Set once streaming threads have taken over, which shows that the clock waits for no one. Any
 * thread may read it. */
const atomic_bool *bl_radio_streaming(const bl_radio *radio);

/* Whether those threads have real-time priority. */
bool bl_radio_is_real_time(const bl_radio *radio);

/* As bl_radio_write, with the promise that the next write is ready too. Without silence between
 * them they make one stream, and to fall behind is an underflow. */
bool bl_radio_write_on(bl_radio *radio, const bl_cf32 *const *channels, size_t n_samples,
                       bl_error *error);

/* As bl_radio_send, but a burst that would be late is left out and reported. */
bool bl_radio_send_in_time(bl_radio *radio, const bl_cf32 *const *channels, size_t n_samples,
                           uint64_t at_sample, bool *sent, bl_error *error);

/* As bl_radio_earliest, with time to spare for a burst that has no deadline. */
bool bl_radio_unhurried(bl_radio *radio, uint64_t *sample, bl_error *error);

/* For the thread that takes the events: true at most once a second. */
bool bl_radio_may_warn(bl_radio *radio);

/*
 * Lends a plain recording to other threads. bl_radio_lend tells whether it can, and the next
 * sample. bl_radio_pass then takes the place of bl_radio_read, and any thread may fetch the samples
 * that it has passed with bl_radio_read_at. If that fails it gives zeros, and the check or the next
 * pass fails.
 */
bool bl_radio_lend(bl_radio *radio, uint64_t *sample);
bool bl_radio_pass(bl_radio *radio, size_t max_samples, bl_radio_block *block, bl_error *error);
void bl_radio_read_at(bl_radio *radio, uint64_t sample, bl_cf32 *const *channels, size_t n_samples);
bool bl_radio_check_loan(const bl_radio *radio, bl_error *error);

/* What the input itself settles, so that no option can say otherwise. */
typedef struct {
    bool format, n_channels, rate;
} bl_radio_stated;

bl_radio_stated bl_radio_get_stated(const bl_radio *radio);

const bl_excerpt *bl_radio_excerpt(const bl_radio *radio);

/* Sees every block as the device gave it, but for a shift. Returns false, with the error set, to
 * fail the read. */
typedef bool bl_radio_tap(void *context, const bl_cf32 *const *channels,
                          const bl_radio_block *block, bl_error *error);
void bl_radio_set_tap(bl_radio *radio, bl_radio_tap *tap, void *context);

/* A second look at the same blocks, for a display. It must neither wait nor change them. It returns
 * how many of the next samples it need not see; for those, `channels` may be NULL. */
typedef uint64_t bl_radio_watcher(void *context, bl_cf32 *const *channels,
                                  const bl_radio_block *block);
void bl_radio_set_watcher(bl_radio *radio, bl_radio_watcher *watcher, void *context);

/*
 * Ends the input at this sample of the device's, or at once if that has passed. A resampler then
 * gives up what it holds, so the caller gets just what a replay of the tapped samples would give.
 */
void bl_radio_end_at(bl_radio *radio, uint64_t sample);
bool bl_radio_was_ended(const bl_radio *radio); /* in that way, and not by its source */

const bl_radio_config *bl_radio_get_config(const bl_radio *radio);

/* The samples that a timed radio needs between two bursts, to end the first and begin the second.
 */
size_t bl_radio_least_gap(const bl_radio *radio);

#endif
