/*
 * The base's decoder of one mobile's OFDMA packet. On each subchannel of its block:
 *
 *   symbol = w^H y exp(-2 pi j phase),    with LLRs scaled by that subchannel's SINR
 *
 * With sparse pilots, w is fitted once a frame (array/equalizer.h); with dense ones, the fading
 * equaliser gives it. To either, an interferer and a mobile that shares the block are the same
 * thing: whatever this mobile's pilots do not explain. A decoded layer can be subtracted before the
 * next, which is successive interference cancellation (SIC). Source: Kapoor, Marchok and Huang,
 * 1999, as in array/weights.h.
 */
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
    double sinr_db; /* as a mean of the subchannels' decibels, which predicts the error rate */
    double cfo_subcarriers;
    bl_bearings bearings;
    uint8_t *packet;   /* the caller's, with room for the CRC */
    bl_mcs mcs;        /* the grant's, unless a search of the others found the packet */
    bool is_version_1; /* which only a search finds */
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
    float *matrices;         /* two, for uplink_detail.h */
} bl_uplink_rx;

/* The array must outlive it. */
void bl_uplink_rx_init(bl_uplink_rx *rx, bl_arena *arena, const bl_layout *layout, int m,
                       bl_combiner_kind combiner, const bl_array *array);

/* bins holds a vector over the whole grid for each symbol. With `search`, every MCS and version is
 * tried. */
void bl_uplink_rx_decode(bl_uplink_rx *rx, const float *bins, uint32_t frame,
                         const bl_placement *place, bool search, bl_uplink_result *result);

/* Of the packet that was just decoded: a data symbol's vector, with the carrier taken out. */
const float *bl_uplink_rx_snapshot(bl_uplink_rx *rx, const float *bins, int block, int index);

/* Takes the packet that was just decoded out of the bins, which gives the next layer an antenna
 * back. Not with dense pilots. */
void bl_uplink_rx_cancel(bl_uplink_rx *rx, float *bins, uint32_t frame, const bl_placement *place,
                         const bl_uplink_result *result);

#endif
