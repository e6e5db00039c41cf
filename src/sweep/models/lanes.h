/* Hands the simulator's truth to the kernels, in rows of BL_ROW_STEP lanes. */
#ifndef BEAMLOOP_SWEEP_MODELS_LANES_H
#define BEAMLOOP_SWEEP_MODELS_LANES_H

#include "core/numeric.h"
#include "kernels/kernels.h"

#include <beamloop/channel.h>

static inline void bl_lane_put(float *vector, const bl_cf32 *response, float gain, int m, int lane)
{
    for (int a = 0; a < m; a++) {
        vector[2 * a * BL_ROW_STEP + lane] = gain * crealf(response[a]);
        vector[(2 * a + 1) * BL_ROW_STEP + lane] = gain * cimagf(response[a]);
    }
}

/* Each interferer's amplitude, for a signal of unit power. */
static inline float bl_interferer_gain(const bl_channel_config *c)
{
    return sqrtf((float)bl_from_db(-c->sir_db) / (float)BL_MAX(c->n_interferers, 1));
}

#endif
