/*
 * The twiddle factors exp(-2 pi j row column / n) of the Cooley-Tukey FFT in generic_fft.h, which
 * beats FFTW at the usual sizes.
 */
#ifndef BEAMLOOP_KERNELS_SMALL_FFT_H
#define BEAMLOOP_KERNELS_SMALL_FFT_H

#include "kernels/kernels.h"

enum { BL_MAX_SMALL_FFT = 256 };

struct bl_small_fft {
    _Alignas(64) float twiddles[2 * BL_MAX_SMALL_FFT];
    const bl_kernels *kernels; /* the table to call, which may not be the widest */
    int n;
};

/* NULL unless n is 64, 128 or 256 and the kernels are wide enough to be of use. */
const bl_small_fft *bl_small_fft_get(int n);

void bl_small_fft_init(bl_small_fft *fft, const bl_kernels *kernels, int n);

static inline int bl_small_fft_width(int n)
{
    return n == 64 ? 8 : 16;
}

static inline bool bl_small_fft_fits(const bl_kernels *kernels, int n)
{
    return kernels->n_lanes <= n / bl_small_fft_width(n);
}

#endif
