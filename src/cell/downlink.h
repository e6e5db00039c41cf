/*
 * One frame's downlink from an array, or from one antenna. Each part is a whole ofdm frame, so each
 * has training that went the way of its data:
 *
 *   | broadcast | sounding, for bstd | one mobile's beam | another's | ...
 *
 * The broadcast and the sounding leave from the first element of a subarray, which has no beam.
 */
#ifndef BEAMLOOP_CELL_DOWNLINK_H
#define BEAMLOOP_CELL_DOWNLINK_H

#include "cell/messages.h"
#include "waveform/steering.h"

typedef struct {
    bl_scheme scheme;
    bl_geometry geometry;
    bl_chains chains; /* of the outputs, with delays in the cell's samples */
} bl_downlink_config;

typedef struct {
    const bl_layout *layout;
    bl_steering outputs;
    float lone_gain, beam_gain; /* keep every output's weight within 1 */
    int n_gap;                  /* after each part, for its edge and its echoes */
    int n_room, n_filled;
} bl_downlink;

/* Fails unless a cell has the scheme, and the array suits it. */
bool bl_downlink_check(const bl_downlink_config *config, bl_error *error);

/* Without a scheme, it has one antenna. With one, it also fails if a full cell's grants would leave
 * no room for a beam. */
bool bl_downlink_init(bl_downlink *downlink, bl_arena *arena, const bl_layout *layout,
                      const bl_downlink_config *config, bl_error *error);

/* The most bytes in a part of so many samples. */
int bl_downlink_capacity(const bl_downlink *downlink, const bl_mapper *mapper, int n_samples);

/* The samples that each frame keeps for its sounding, and for an empty beam. */
int bl_downlink_reserve(const bl_downlink *downlink);

void bl_downlink_clear(bl_downlink *downlink);

/* Appends a part, which must fit. With NaN for degrees, it leaves from the first element alone. */
void bl_downlink_add(bl_downlink *downlink, const bl_cf32 *samples, size_t n_samples, int subarray,
                     double degrees);

/* Leaves the frame in outputs.antennas, and returns its length. */
size_t bl_downlink_finish(bl_downlink *downlink);

#endif
