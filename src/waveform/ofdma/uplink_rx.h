/* The base's decoder of one mobile's packet. */
#ifndef BEAMLOOP_WAVEFORM_OFDMA_UPLINK_RX_H
#define BEAMLOOP_WAVEFORM_OFDMA_UPLINK_RX_H

#include "array/fading_equalizer.h"
#include "sync/tracker.h"
#include "waveform/ofdma/layout.h"

#include <beamloop/rx.h>

/* The base's window on a symbol: where it starts before the useful part, and its fold. */
static inline int bl_uplink_fold(const bl_layout *l)
{
    return l->grid->n_prefix / 2;
}

static inline int bl_uplink_begin(const bl_layout *l)
{
    return -(l->grid->n_prefix * 2 / 3);
}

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
    int m;
    bl_codec codec;
    float *snapshots, *rotated, *cells, *index;

    /* With the usual pilots. */
    bl_estimator estimator;
    bl_equalizer equalizer;
    bl_tracker tracker;
    float *symbol;

    /* With dense ones. */
    bl_fading_equalizer fading;
    float *equalised, *sinr; /* a plane and a row for each data symbol */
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

/* Takes the packet that was just decoded out of the bins, which gives the next layer an antenna
 * back. Not with dense pilots. */
void bl_uplink_rx_cancel(bl_uplink_rx *rx, float *bins, uint32_t frame, const bl_grant *grant,
                         const bl_uplink_result *result);

#endif
