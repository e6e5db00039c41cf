/*
 * A base on a node: it cuts the radio's samples into frames, gives each to the MAC, and times the
 * downlink that answers it. Frames count from the radio's first sample, and lost samples are
 * silence.
 */
#ifndef BEAMLOOP_CELL_BASE_STATION_H
#define BEAMLOOP_CELL_BASE_STATION_H

#include "cell/base.h"
#include "mac/traffic.h"
#include "pipeline/node.h"

/* The caller sets the fields up to `context`; the rest start as zero. */
typedef struct {
    const bl_layout *layout;
    bl_node *node;
    bl_base *base;
    bl_traffic *traffic;
    double radio_delay_samples; /* from transmitting to receiving */
    /* Gets the uplink's detail about so often, by the signal's time. May be NULL. */
    void (*on_detail)(void *context, const bl_frame_detail *detail);
    double detail_interval_s;
    void *context;

    bl_cf32 *block[BL_MAX_ANTENNAS];
    size_t n_filled; /* of the frame */
    uint64_t detail_due_frame;
} bl_base_station;

void bl_base_station_init(bl_base_station *station, bl_arena *arena);

/* For a node's `hand_over`. */
void bl_base_station_hand_over(bl_base_station *station);

/* A bl_node_pull. */
bool bl_base_station_pull(void *station, size_t max_samples, bl_radio_block *block,
                          bl_error *error);

/* Counts a block that went elsewhere, as to a calibration, as silence. Unless `sends`, no downlink
 * goes out meanwhile. */
bool bl_base_station_skip(bl_base_station *station, const bl_radio_block *block, bool sends,
                          bl_error *error);

#endif
