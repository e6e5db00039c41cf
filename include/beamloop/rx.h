/*
 * The receiver: samples in, frames out, in order. The thread that feeds it is the radio thread.
 * The same samples give the same frames, however they are cut up and however many threads run.
 */
#ifndef BEAMLOOP_RX_H
#define BEAMLOOP_RX_H

#include <beamloop/array.h>
#include <beamloop/combiner.h>
#include <beamloop/multiuser.h>
#include <beamloop/radio.h>
#include <beamloop/tx.h>

BL_BEGIN_DECLS

typedef enum {
    BL_FRAME_OK,
    BL_FRAME_BAD_CRC,
    BL_FRAME_CUT_OFF, /* the input ended inside it */
    BL_FRAME_SKIPPED  /* see bl_skip_reason */
} bl_frame_status;

typedef enum {
    BL_SKIP_NONE,
    BL_SKIP_OTHER_USER,
    BL_SKIP_STREAMS, /* more than the receiver has antennas */
    BL_SKIP_40_MHZ,  /* these four are of 802.11n and later */
    BL_SKIP_GREENFIELD,
    BL_SKIP_VHT,     /* 802.11ac */
    BL_SKIP_OTHER_HT /* unequal modulations, a sounding, or a damaged HT-SIG */
} bl_skip_reason;

/* The subarrays that arrive best, for beam selection. */
typedef struct {
    int n_subcarriers; /* of a bit; 0 unless the scheme is bstd */
    uint8_t subarrays[BL_MAX_COPIES], common;
} bl_selection;

/* What the receiver saw of one frame. A bin is a used subcarrier, or a CDMA substream. */
typedef struct {
    int n_antennas, n_bins, n_symbols;
    int *subcarriers; /* of each bin, counted from DC */
    uint8_t *data;    /* 1 for a bin of data, and 0 for a pilot */
    /* [n_bins][n_antennas], and NULL for CDMA. A symbol is the sum of conj(weight) times the input.
     * A channel of 1 leaves this library's transmit level unchanged. */
    bl_cf32 *channel, *weights;
    float *sinr, *antenna_sinr; /* linear, for each bin: combined, and of the best antenna alone */
    bl_cf32 *symbols; /* [n_symbols][n_bins]: the payload, equalised; each stream in turn */

    /* The rest is NULL unless every frame's detail was asked for. CDMA has only the LLRs. */
    /* [n_bins][n_antennas][n_antennas], of interference and noise. It is in double precision,
     * because a strong interferer would round the noise away. */
    bl_cf64 *covariance;
    float *channel_variance; /* [n_bins][n_antennas]: the mean squared error of `channel` */
    /* [n_snapshots][n_bins][n_antennas]: each payload symbol before combining, with the carrier and
     * clock offsets taken out, so that it is `channel` times the symbol sent, plus interference. */
    bl_cf32 *snapshots;
    /* The soft bits that the decoder was given, in the encoder's order: ln(P(1) / P(0)). They are 0
     * for a punctured bit, and saturate at 12.4. */
    float *llrs;
    int n_snapshots, n_llrs;
} bl_frame_detail;

typedef enum {
    BL_DETAIL_NONE,
    BL_DETAIL_SOME, /* for the first frame, and for one after each bl_rx_want_detail */
    BL_DETAIL_ALL   /* the decoders then wait for on_frame */
} bl_detail_kind;

/* A frame whose header was good. */
typedef struct {
    bl_frame_status status;
    uint64_t sample; /* of its first sample, counting those lost in gaps */
    size_t n_samples;
    /* data lasts until the callback returns, and is NULL if the payload was not decoded. The four
     * checksum bytes follow it. */
    bl_packet packet;
    double cfo_hz; /* positive turns anticlockwise */
    /* These four are NaN if the payload was not demodulated. */
    double delay_samples;   /* from `sample` to the mean of the paths */
    double clock_ppm;       /* positive if the sender's sample clock is the faster */
    double sinr_db;         /* after combining: the mean over the used subcarriers */
    double antenna_sinr_db; /* the same for the best antenna alone */
    int n_retries;
    bl_bearings bearings;
    int n_branches; /* of a transmit scheme: the antennas or subarrays that share each symbol */
    bl_selection selection;
    const bl_frame_detail *detail; /* or NULL; it lasts until the callback returns */
    int n_whitening_taps; /* of the space-time whitening filter; 0 if the frame needed none */
    unsigned corrections; /* of bl_correction */
    bl_mode mode;         /* n_streams is at least 1 */
    bl_skip_reason skip_reason;
    /* With several streams: each one's SINR, and the channel's largest singular value over its
     * smallest, after whitening the interference, as a mean in dB over the subcarriers. */
    double stream_sinr_db[BL_MAX_STREAMS], condition_db;
    int subframe; /* of an A-MPDU, from 0. Each is a frame, and they share their `sample` */
    bool is_last_subframe;
    /* Of an ofdm or wifi frame: the SINR at which a flat channel would have the same capacity. It
     * says better than the mean which MCS will do. */
    double effective_sinr_db;
} bl_frame;

typedef enum {
    BL_CFO_PILOTS,
    BL_CFO_BLIND /* on the data subcarriers */
} bl_cfo_tracker;

typedef struct {
    bl_profile profile;
    int n_antennas;
    double rate_hz;
    bl_combiner_kind combiner;
    double cfo_range_subcarriers; /* searched on either side; 0 takes the waveform's default */
    int user;                     /* decode only this user; -1 for all; or BL_EVERY_USER */
    int n_threads; /* decoding threads; with 1, and not live, the caller runs every stage */
    bool live;     /* when the rings are full, drop samples instead of waiting */
    void (*on_frame)(void *context, const bl_frame *frame); /* called by one thread at a time */
    void *context;
    bl_array array;
    bl_cfo_tracker cfo_tracker; /* of the OFDM waveforms */
    bl_multiuser multiuser;     /* of the CDMA waveforms, which take user -1 as 0 */
    bl_detail_kind detail;
} bl_rx_config;

typedef struct {
    double level_dbfs; /* without DC; -inf for silence */
    double dc_dbfs;
    double clipped_share; /* of I and Q values that sit on a flat top */
    uint64_t n_invalid;   /* values that were NaN, infinite or past 1e12, and taken as 0 */
} bl_antenna_stats;

typedef enum {
    BL_STAGE_RADIO,
    BL_STAGE_SYNC,
    BL_STAGE_DECODE,
    BL_STAGE_OUTPUT,
    BL_STAGE_COUNT
} bl_stage;

typedef struct {
    uint64_t n_samples;                 /* received, for each antenna */
    uint64_t n_dropped[BL_STAGE_COUNT]; /* samples, by the stage that fell behind */
    uint64_t n_triggers;                /* times that the detector asked for a closer look */
    uint64_t n_detected;                /* preambles confirmed */
    uint64_t n_headers_ok;
    uint64_t n_headers_unsupported; /* a good CRC, but an unknown version, MCS or length */
    uint64_t n_frames_ok, n_frames_bad, n_frames_skipped;
    uint64_t n_frames_cut_off; /* these count as bad too */
    uint64_t n_retries;
    /* Means of the frames' values in dB; NaN without any. */
    double ok_sinr_db, bad_sinr_db, bad_antenna_sinr_db;
    bl_antenna_stats antennas[BL_MAX_ANTENNAS];
} bl_rx_stats;

typedef struct bl_rx bl_rx;

/* The ofdm profile, one antenna, max-SINR, all users, one thread. */
bl_rx_config bl_rx_defaults(void);

bl_rx *bl_rx_create(const bl_rx_config *config, bl_error *error);

/* Frames already found are still delivered, but only bl_rx_finish finds the last ones. */
void bl_rx_destroy(bl_rx *rx);

/* Replaces the calibration of config.array. Fails once the receiver has been given samples. */
bool bl_rx_set_chains(bl_rx *rx, const bl_chains *chains, bl_error *error);

/* Copies n_samples of each antenna in. */
void bl_rx_push(bl_rx *rx, const bl_cf32 *const *antennas, size_t n_samples);

/* Says that the radio lost this many samples before the next ones. */
void bl_rx_gap(bl_rx *rx, uint64_t n_samples);

/* Moves one block of at most max_samples from the radio into the receiver, without a copy.
 * It drops samples only if both are live. */
bool bl_rx_pull(bl_rx *rx, bl_radio *radio, size_t max_samples, bl_radio_block *block,
                bl_error *error);

/* Any thread may call these two at any time. The stats so far leave out the antennas, and ring_fill
 * is the share of the sample ring that is in use. */
void bl_rx_want_detail(bl_rx *rx);
void bl_rx_peek(bl_rx *rx, bl_rx_stats *stats, double *ring_fill);

/* Ends the input and waits for the last frame. Later samples are ignored. stats may be NULL. */
void bl_rx_finish(bl_rx *rx, bl_rx_stats *stats);

/* Finishes, then starts again as new. */
bool bl_rx_reset(bl_rx *rx, bl_error *error);

BL_END_DECLS
#endif
