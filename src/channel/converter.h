/*
 * What bounds a null in a real receiver: each channel's own phase noise, and the converter's
 * resolution. The phase is what a synthesiser's loop leaves, a first-order Gauss-Markov process
 * that forgets in 100 samples.
 */
#ifndef BEAMLOOP_CHANNEL_CONVERTER_H
#define BEAMLOOP_CHANNEL_CONVERTER_H

#include "core/random.h"

typedef struct {
    double rms_radians;
    float radians[BL_MAX_ANTENNAS];
    bl_random random;
} bl_phase_jitter;

void bl_phase_jitter_init(bl_phase_jitter *jitter, double rms_deg, bl_random random);
void bl_phase_jitter_run(bl_phase_jitter *jitter, bl_cf32 *const *channels, int n_channels,
                         size_t n_samples);

/* Rounds and clips I and Q to so many bits between -full_scale and full_scale. 0 bits leaves them.
 */
void bl_quantise(bl_cf32 *x, size_t n_samples, int n_bits, float full_scale);

#endif
