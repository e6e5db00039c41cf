/* Correlation by the inverse FFT. correlator.h has the formula. */
#include "sync/correlator.h"

void bl_correlator_init(bl_correlator *c, bl_arena *arena, int m, int n_delays)
{
    *c = (bl_correlator){.kernels = bl_kernels_get(),
                         .small_fft = bl_small_fft_get(n_delays),
                         .n_delays = n_delays,
                         .responses = BL_NEW(arena, float, 2 * m * n_delays),
                         .power = BL_NEW(arena, float, 2 * n_delays)};
    if (c->small_fft)
        return;
    c->fft = bl_fft_plan(arena, n_delays, BL_FFT_INVERSE);
    c->product = BL_NEW(arena, bl_cf32, n_delays);
    c->time = BL_NEW(arena, bl_cf32, n_delays);
}

static void multiply(bl_correlator *c, const float *y, const bl_tones *t)
{
    if (t->step == 1) {
        c->kernels->join_product(c->product, y, t->plane, t->stride, t->n_bins);
        return;
    }
    for (int i = 0, k = t->first; k < t->n_bins; i++, k += t->step)
        c->product[i] =
            CMPLXF(y[k], y[t->n_bins + k]) * CMPLXF(t->plane[i], -t->plane[t->stride + i]);
}

void bl_correlate(bl_correlator *c, const float *y, const bl_tones *tones, int m)
{
    const int n = c->n_delays;
    if (c->small_fft) {
        c->small_fft->kernels->correlate(c->responses, c->power, y, tones, m, c->small_fft);
        return;
    }
    for (int a = 0; a < m; a++) {
        multiply(c, y + 2 * a * tones->n_bins, tones);
        bl_fft_run(c->fft, c->product, c->time);
        c->kernels->split(c->responses + 2 * a * n, c->time, n);
    }
    c->kernels->norm(c->power, c->responses, m, n);
}
