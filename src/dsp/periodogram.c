/* A zero-padded periodogram and its interpolated peak. periodogram.h has the formula. */
#include "dsp/periodogram.h"

#include "core/numeric.h"
#include "kernels/kernels.h"

#include <string.h>

/*
 * Zero padding. With four bins to a main lobe's half width, the highest bin lies at most an eighth
 * of it off the tone, which loses 0.2 dB and leaves the lobe close to a parabola.
 */
enum { OVERSAMPLING = 4 };

void bl_periodogram_init(bl_periodogram *p, bl_arena *arena, int max_symbols)
{
    int n = BL_ROW_STEP;
    while (n < OVERSAMPLING * max_symbols && n < BL_MAX_ROW)
        n *= 2;
    *p = (bl_periodogram){.n_fft = n,
                          .fft = bl_fft_plan(arena, n, BL_FFT_FORWARD),
                          .time = BL_NEW(arena, bl_cf32, n),
                          .bins = BL_NEW(arena, bl_cf32, n),
                          .power = BL_NEW(arena, float, n)};
}

void bl_periodogram_clear(bl_periodogram *p)
{
    memset(p->power, 0, p->n_fft * sizeof *p->power);
}

void bl_periodogram_add(bl_periodogram *p, const bl_cf32 *y, int stride, const bl_cf32 *reference,
                        int n)
{
    bl_cf32 *restrict time = p->time;
    for (int i = 0; i < n; i++)
        time[i] = y[i * stride] * conjf(reference[i]);
    memset(p->time + n, 0, (p->n_fft - n) * sizeof *p->time);
    bl_fft_run(p->fft, p->time, p->bins);
    bl_kernels_get()->add_sample_power(p->power, p->bins, p->n_fft);
}

double bl_periodogram_peak(const bl_periodogram *p, double centre, double reach, float *power)
{
    const int mask = p->n_fft - 1, last = (int)ceil((centre + reach) * p->n_fft);
    int best = (int)lround(centre * p->n_fft);
    for (int k = (int)floor((centre - reach) * p->n_fft); k <= last; k++)
        best = p->power[k & mask] > p->power[best & mask] ? k : best;
    /* A parabola through the magnitudes. */
    const float before = sqrtf(p->power[(best - 1) & mask]), here = sqrtf(p->power[best & mask]);
    const float after = sqrtf(p->power[(best + 1) & mask]), bend = before - 2 * here + after;
    const float shift = bend < 0 ? (before - after) / (2 * bend) : 0;
    if (power)
        *power = here * here;
    return ((double)best + fminf(fmaxf(shift, -0.5f), 0.5f)) / p->n_fft;
}
