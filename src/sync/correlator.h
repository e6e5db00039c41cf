/*
 * Circular cross-correlation with a known signal T, from the bins Y of each antenna a:
 *
 *   r[a][d] = sum over k of Y[a][k] * conj(T[k]) * exp(2 pi j k d / n_delays)
 *   power[d] = sum over a of |r[a][d]|^2
 *
 * That is the matched filter at every delay d, by one inverse FFT, and the power delay profile.
 */
#ifndef BEAMLOOP_SYNC_CORRELATOR_H
#define BEAMLOOP_SYNC_CORRELATOR_H

#include "core/numeric.h"
#include "kernels/fft.h"
#include "kernels/small_fft.h"

typedef struct {
    const bl_kernels *kernels;
    const bl_small_fft *small_fft; /* or else: */
    bl_fft *fft;
    bl_cf32 *product, *time;
    int n_delays;
    float *responses; /* a vector with rows of n_delays */
    float *power;     /* a row: the sum over the antennas. As much room follows it */
} bl_correlator;

/* n_delays is a multiple of BL_ROW_STEP. */
void bl_correlator_init(bl_correlator *correlator, bl_arena *arena, int m, int n_delays);

/* y is a vector of m antennas. Every call must have the same tones->n_bins and step. */
void bl_correlate(bl_correlator *correlator, const float *y, const bl_tones *tones, int m);

/* The index in those rows, for a delay of either sign. Most need no division. */
static inline int bl_correlator_index(const bl_correlator *c, int delay)
{
    const int index = delay < 0 ? delay + c->n_delays : delay;
    return index >= 0 && index < c->n_delays ? index : bl_wrap(delay, c->n_delays);
}

static inline bl_cf32 bl_correlator_response(const bl_correlator *c, int antenna, int index)
{
    const float *re = c->responses + 2 * antenna * c->n_delays + index;
    return CMPLXF(re[0], re[c->n_delays]);
}

#endif
