/*
 * The DFT, X[k] = sum over i of x[i] exp(-2 pi j i k / n), and its unscaled inverse, by FFTW (Frigo
 * and Johnson). Plans are made once for each size and shared by all threads.
 */
#ifndef BEAMLOOP_KERNELS_FFT_H
#define BEAMLOOP_KERNELS_FFT_H

#include "core/arena.h"

typedef struct bl_fft bl_fft;

typedef enum { BL_FFT_FORWARD, BL_FFT_INVERSE } bl_fft_direction;

/* n is at most BL_MAX_ROW. A failure marks the arena, as an allocation's does. */
bl_fft *bl_fft_plan(bl_arena *arena, int n, bl_fft_direction direction);

/* Unscaled, and out of place. Both buffers must be aligned as an arena's are. */
void bl_fft_run(bl_fft *fft, const bl_cf32 *in, bl_cf32 *out);

#endif
