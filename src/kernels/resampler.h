/*
 * Resampling by any ratio: band-limited interpolation with a Kaiser-windowed sinc,
 *
 *   y[i] = sum over k of x[k] h((i step - k) / s) / s,    h(t) = sinc(t) kaiser(t),
 *
 * where s = step when decimating, and otherwise 1. It is a polyphase filter with linear
 * interpolation between its phases. Time is kept in 64-bit fixed point, so that clock offsets of a
 * fraction of a ppm come out exactly and 256-QAM passes unharmed.
 */
#ifndef BEAMLOOP_KERNELS_RESAMPLER_H
#define BEAMLOOP_KERNELS_RESAMPLER_H

#include "core/arena.h"
#include "kernels/kernels.h"

enum { BL_MAX_RATE_RATIO = 64, BL_RESAMPLER_BLOCK = 4096 };

/* Up to this step the filter is not narrowed: 1% is far beyond any clock offset, and a tenth of
 * the transition band. */
#define BL_MAX_FULL_BAND_STEP 1.01

typedef struct {
    const bl_kernels *kernels;
    int n_channels, n_taps, n_held;
    float *taps;
    bl_cf32 *held[BL_MAX_ANTENNAS];
    uint64_t step, position; /* in input samples, with 40 fractional bits */
} bl_resampler;

/* step is input samples for each output sample. Output 0 falls on input 0, with no delay. */
void bl_resampler_init(bl_resampler *resampler, bl_arena *arena, int n_channels, double step);

/* Forgets the input. The first output falls `offset` input samples, 0 to 64, before the next. */
void bl_resampler_reset(bl_resampler *resampler, double offset);

/*
 * The filter alone: out[i] is x at position + i * step. It reads from n_taps / 2 samples before
 * the first position to as many after the last.
 */
void bl_resampler_read(const bl_resampler *resampler, bl_cf32 *out, const bl_cf32 *x,
                       double position, double step, int n_samples);

/* Adds up to BL_RESAMPLER_BLOCK samples, once all output has been taken. NULL adds silence. */
void bl_resampler_put(bl_resampler *resampler, const bl_cf32 *const *in, size_t n_samples);

/* Returns how many samples it wrote. The last n_taps / 2 inputs wait for those after them. */
size_t bl_resampler_take(bl_resampler *resampler, bl_cf32 *const *out, size_t max_samples);

#endif
