/* The uplink's physical layer: a mobile's modulator, and the base's ranging and decoding. */
#ifndef BEAMLOOP_WAVEFORM_OFDMA_UPLINK_H
#define BEAMLOOP_WAVEFORM_OFDMA_UPLINK_H

#include "array/fading_equalizer.h"
#include "cell/messages.h"
#include "coding/convolutional.h"
#include "sync/correlator.h"
#include "sync/tracker.h"

#include <beamloop/rx.h>

/* Builds one frame as the base should hear it, on the base's clock. */
typedef struct {
    const bl_layout *layout;
    bl_fft *fft;
    bl_cf32 *bins, *time;
    uint8_t *coded, *spread;
    bl_cf32 *product; /* of the data symbols since the last pilots, for each subchannel */
    bl_cf32 *frame;   /* with BL_UPLINK_MARGIN zeros on either side */
    int first, end;   /* of the part that is not silent */
} bl_uplink_tx;

enum { BL_UPLINK_MARGIN = 64 };

void bl_uplink_tx_init(bl_uplink_tx *tx, bl_arena *arena, const bl_layout *layout);
void bl_uplink_tx_clear(bl_uplink_tx *tx);

/* Fills the ranging slot. The codes come `delay` samples late within their period. */
void bl_uplink_tx_range(bl_uplink_tx *tx, int first_code, int second_code, int delay,
                        double power_db);

/* packet has the layout's length for the grant's MCS. */
void bl_uplink_tx_packet(bl_uplink_tx *tx, uint32_t frame, const bl_grant *grant,
                         const uint8_t *packet);

/* The base's window on a symbol: where it starts before the useful part, and its fold. */
static inline int bl_uplink_fold(const bl_layout *l)
{
    return l->grid->n_prefix / 2;
}

static inline int bl_uplink_begin(const bl_layout *l)
{
    return -(l->grid->n_prefix * 2 / 3);
}

/* What the ranging slot showed of one mobile. */
typedef struct {
    bool found;
    int second_code;
    double delay_samples; /* of its first path */
    double cfo_subcarriers;
} bl_ranging_hit;

typedef struct {
    const bl_kernels *kernels;
    const bl_layout *layout;
    int m, n;
    bl_spectrum spectrum;
    bl_correlator correlator;
    int n_frames;
    float *parts[2], *covariance, *factor, *row, *beam, *outputs[2], *profile, *first_profile;
    float chance; /* of a tap of the profile */
} bl_ranging;

void bl_ranging_init(bl_ranging *ranging, bl_arena *arena, const bl_layout *layout, int m);

/* frame starts at index 0 of the samples. */
void bl_ranging_run(bl_ranging *ranging, const bl_samples *frame,
                    bl_ranging_hit newcomers[BL_FIRST_CODES], bl_ranging_hit sounders[BL_SOUNDERS]);

typedef struct {
    bool ok;
    double sinr_db; /* as a mean of the subchannels' decibels, which is what the code feels */
    double cfo_subcarriers;
    bl_bearings bearings;
    uint8_t *packet; /* the caller's, with room for the CRC */
    bl_mcs mcs;      /* the grant's, unless a search of the others found the packet */
} bl_uplink_result;

/* Decodes one mobile at a time. Each thread has its own. */
typedef struct {
    const bl_layout *layout;
    bl_combiner_kind combiner;
    int m;
    bl_viterbi viterbi;
    float *snapshots, *turned, *cells, *index;

    /* With the usual pilots. */
    bl_estimator estimator;
    bl_gsc beams; /* gsc only */
    bl_tracker tracker;
    float *symbol;
    uint8_t *coded;

    /* With dense ones. */
    bl_fading_equalizer follower;
    float *equalised, *sinr; /* a plane and a row for each data symbol */
    int8_t *spread;
} bl_uplink_rx;

/* The array must outlive it. */
void bl_uplink_rx_init(bl_uplink_rx *rx, bl_arena *arena, const bl_layout *layout, int m,
                       bl_combiner_kind combiner, const bl_array *array);

/* bins holds a vector over the whole grid for each symbol. With `search`, every MCS is tried. */
void bl_uplink_rx_decode(bl_uplink_rx *rx, const float *bins, uint32_t frame, const bl_grant *grant,
                         bool search, bl_uplink_result *result);

/* Fills in the block of the packet that was just decoded. The detail spans the whole grid, has all
 * the data symbols, and has no channel. */
void bl_uplink_rx_describe(bl_uplink_rx *rx, const float *bins, int block, bl_frame_detail *detail);

static inline int bl_grant_slot(const bl_grant *grant)
{
    return grant->block * BL_MAX_SHARE + grant->layer;
}

/* Takes the packet that was just decoded out of the bins, which gives the next layer an antenna
 * back. Not with dense pilots. */
void bl_uplink_rx_cancel(bl_uplink_rx *rx, float *bins, uint32_t frame, const bl_grant *grant,
                         const bl_uplink_result *result);

/* A byte for each coded bit, before puncturing. */
void bl_uplink_encode(const bl_layout *layout, uint32_t frame, int slot, bl_mcs mcs,
                      const uint8_t *packet, uint8_t *coded);

#endif
