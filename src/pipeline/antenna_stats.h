/*
 * A level meter's sums over n samples as an antenna's statistics: DC = |sum / n|^2, and level =
 * energy / n - DC.
 */
#ifndef BEAMLOOP_PIPELINE_ANTENNA_STATS_H
#define BEAMLOOP_PIPELINE_ANTENNA_STATS_H

#include "kernels/level_meter.h"

#include <beamloop/rx.h>

static inline bl_antenna_stats bl_level_meter_read(const bl_level_meter *meter, double n_samples)
{
    const double dc_power = pow((double)cabsl(meter->sum) / n_samples, 2);
    return (bl_antenna_stats){.level_dbfs =
                                  bl_to_db(BL_MAX((double)meter->energy / n_samples - dc_power, 0)),
                              .dc_dbfs = bl_to_db(dc_power),
                              .clipped_share = (double)meter->n_clipped / (2 * n_samples),
                              .n_invalid = meter->n_invalid};
}

#endif
