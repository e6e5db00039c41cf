/*
 * Gaussian noise of unit power in a band around the centre. Blocks with random bins in the band are
 * overlapped by half under a sine window. Since sin^2 + cos^2 = 1 the power is steady, and the
 * spectrum outside falls by 12 dB an octave. A narrow band is made at a lower rate, and
 * interpolated.
 */
#ifndef BEAMLOOP_DSP_BAND_NOISE_H
#define BEAMLOOP_DSP_BAND_NOISE_H

#include "core/random.h"
#include "kernels/fft.h"

#define BL_MIN_NOISE_SHARE 1e-4

typedef struct {
    bl_random random;
    bl_fft *fft;
    struct firinterp_crcf_s *interpolator;
    int factor, n_bins, position;
    float *window;
    bl_cf32 *bins, *block, *ready, *tail;
} bl_band_noise;

/* band_share is the bandwidth over the rate, from BL_MIN_NOISE_SHARE to 1. */
void bl_band_noise_init(bl_band_noise *noise, bl_arena *arena, double band_share, bl_random random);

void bl_band_noise_free(bl_band_noise *noise);

void bl_band_noise_run(bl_band_noise *noise, bl_cf32 *out, size_t n_samples);

#endif
