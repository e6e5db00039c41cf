/*
 * Interfering signals at unit power, u[n] = s[n] exp(j phase[n]). s is white Gaussian noise,
 * low-pass filtered noise, QPSK OFDM, or 1 for a tone. The phase comes from an NCO, whose frequency
 * is drawn from inside the ofdm band, and for a swept tone rises linearly and wraps.
 */
#ifndef BEAMLOOP_CHANNEL_INTERFERER_H
#define BEAMLOOP_CHANNEL_INTERFERER_H

#include "channel/multipath.h"
#include "dsp/nco.h"
#include "kernels/fft.h"

typedef struct {
    bl_interferer_kind kind;
    bl_random random;
    bl_nco nco;
    uint64_t sweep_step;
    float *taps;
    bl_fft *fft;
    bl_cf32 *bins, *held;
    int position;
} bl_interferer;

bool bl_interferer_check(bl_interferer_kind kind, double band_share, double sweep_samples,
                         bl_error *error);

void bl_interferer_init(bl_interferer *interferer, bl_arena *arena, bl_interferer_kind kind,
                        double band_share, double sweep_samples, bl_random random);

void bl_interferer_run(bl_interferer *interferer, bl_cf32 *out, int n_samples);

/* Adds white Gaussian noise of this RMS amplitude. */
void bl_add_noise(bl_random *random, float amplitude, bl_cf32 *x, int n_samples);

/* The choices of a scenario's `fading` key: each bl_fading_kind, then "auto". */
enum { BL_FADING_AUTO = BL_FADING_RAYLEIGH + 1 };

extern const char *const bl_interferer_names[], *const bl_fading_names[];

#endif
