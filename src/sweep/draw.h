/* From a point's keys to one trial's channel. */
#ifndef BEAMLOOP_SWEEP_DRAW_H
#define BEAMLOOP_SWEEP_DRAW_H

#include "core/random.h"
#include "sweep/scenario.h"

/* Fills in symbol_samples and the channel's bearings. Fails if some draw would be no channel. */
bool bl_draw_prepare(bl_point *point, bl_error *error);

bl_channel_config bl_draw_channel(const bl_point *point, bl_random *random);

/* A draw with the largest carrier offset, for checks. */
bl_channel_config bl_draw_worst(const bl_point *point);

static inline bool bl_is_flat(const bl_channel_config *channel)
{
    return channel->tau_samples == 0 && !channel->echo_samples;
}

#endif
