/*
 * Samples to bins in one step: a tapered window w, removal of the carrier frequency offset (CFO),
 * and the FFT.
 *
 *   Y[k] = gain * sum over i of w[i] x[i] exp(-2 pi j i (cfo_cycles + (first_bin + k) / n_fft))
 *
 * A folded window runs past n_fft samples. This is receiver windowing, by overlap and add.
 */
#ifndef BEAMLOOP_SYNC_SPECTRUM_H
#define BEAMLOOP_SYNC_SPECTRUM_H

#include "core/arena.h"
#include "core/samples.h"
#include "kernels/fft.h"
#include "kernels/small_fft.h"

typedef struct {
    const bl_kernels *kernels;
    const bl_small_fft *small_fft; /* or NULL */
    bl_fft *fft;
    int n_fft, first_bin, n_bins, n_edge;
    bool folded;
    float *shape, *tuned;
    bl_taper taper;
    bl_cf32 *shift, *time, *bins;
} bl_spectrum;

/* Planes will hold n_bins from first_bin on. Both sizes are multiples of BL_ROW_STEP. n_step is
 * the usual distance between windows, for prefetching. */
void bl_spectrum_init(bl_spectrum *spectrum, bl_arena *arena, int n_fft, int first_bin, int n_bins,
                      int n_step);

/*
 * Gives the window raised-cosine edges of n_edge samples. A folded window is n_edge longer than
 * the FFT and adds its edges together, which keeps OFDM subcarriers orthogonal while cutting the
 * leakage of everything else. Call bl_spectrum_tune next.
 */
void bl_spectrum_shape(bl_spectrum *spectrum, int n_edge, bool folded);

/* The shift undoes cfo_cycles, starting from phase 0 at each window's first sample. */
void bl_spectrum_tune(bl_spectrum *spectrum, double cfo_cycles, float gain);

/* Reads up to BL_ROW_STEP - 1 samples past the window's end. */
void bl_spectrum_plane(bl_spectrum *spectrum, const bl_cf32 *x, float *plane);

void bl_spectrum_vector(bl_spectrum *spectrum, const bl_samples *samples, uint64_t index,
                        float *vector);

#endif
