/*
 * The frequency of a tone that one or more sequences y_m share, once known symbols d are taken off:
 *
 *   P(f) = sum_m |sum_i y_m[i] conj(d[i]) exp(-2 pi j f i)|^2
 *
 * P is evaluated by a zero-padded FFT, and a parabola through three magnitudes places its peak.
 * This is the CFO estimator of J.-H. Deng and T.-S. Lee, "An Iterative Maximum SINR Receiver for
 * Multicarrier CDMA Systems Over a Multipath Fading Channel With Frequency Offset", 2003.
 */
#ifndef BEAMLOOP_DSP_PERIODOGRAM_H
#define BEAMLOOP_DSP_PERIODOGRAM_H

#include "kernels/fft.h"

typedef struct {
    int n_fft;
    bl_fft *fft;
    bl_cf32 *time, *bins;
    float *power; /* P at f = k / n_fft */
} bl_periodogram;

/* The FFT has four times max_symbols points or more, up to BL_MAX_ROW. */
void bl_periodogram_init(bl_periodogram *periodogram, bl_arena *arena, int max_symbols);
void bl_periodogram_clear(bl_periodogram *periodogram);

/* Adds the sequence y[i * stride] * conj(reference[i]). n may be up to n_fft. */
void bl_periodogram_add(bl_periodogram *periodogram, const bl_cf32 *y, int stride,
                        const bl_cf32 *reference, int n);

/*
 * The peak's frequency in turns for each symbol, within `reach` of `centre`. *power, unless that is
 * NULL, gets P at the highest bin.
 */
double bl_periodogram_peak(const bl_periodogram *periodogram, double centre, double reach,
                           float *power);

#endif
