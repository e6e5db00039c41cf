/* Gathers the spatial covariance of a stream's first samples. See startup.h. */
#include "calibration/startup.h"

#include "core/numeric.h"

void bl_startup_calibration_init(bl_startup_calibration *s, bl_arena *arena, bl_radio *radio,
                                 double duration_s)
{
    const int m = bl_radio_get_info(radio)->n_channels;
    *s = (bl_startup_calibration){.radio = radio, .duration_s = duration_s};
    bl_spatial_covariance_init(&s->spatial, arena, m);
    for (int c = 0; c < m; c++)
        s->channels[c] = BL_NEW(arena, bl_cf32, BL_SPATIAL_SAMPLES);
}

bool bl_startup_calibration_read(bl_startup_calibration *s, size_t max_samples,
                                 bl_radio_block *block, bl_error *error)
{
    const bl_radio_info *info = bl_radio_get_info(s->radio);
    const size_t n_room = (size_t)(BL_SPATIAL_SAMPLES - s->n_filled);
    bl_cf32 *to[BL_MAX_ANTENNAS];
    for (int c = 0; c < info->n_channels; c++)
        to[c] = s->channels[c] + s->n_filled;
    if (!bl_radio_read(s->radio, to, BL_MIN(max_samples, n_room), block, error))
        return false;

    /* A gap is the same on all channels, so a batch may span it. */
    s->n_lost += block->n_lost;
    s->n_samples += block->n_lost + block->n_samples;
    s->n_filled += (int)block->n_samples;
    if (s->n_filled < BL_SPATIAL_SAMPLES)
        return true;
    bl_spatial_covariance_add(&s->spatial, s->channels, s->n_filled);
    s->n_filled = 0;
    s->done = (double)s->n_samples >= s->duration_s * info->signal_rate_hz;
    return true;
}
