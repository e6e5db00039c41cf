/* The LS channel estimate and the residual covariance. See channel_estimator.h. */
#include "array/channel_estimator.h"

#include "array/covariance.h"
#include "core/numeric.h"

#include <string.h>

/* Residuals that are formed at a time, to stay in the cache. It changes only the speed. */
enum { RESIDUAL_BATCH = 8 };

/*
 * Thresholds of the test for white noise, on a statistic with mean 1 and variance 2 / n. Its mean
 * over the band may exceed white_mean by white_sigmas standard deviations. One bin, which scatters
 * more with few antennas, may reach white_peak + white_peak_spread / m. The margins are empirical:
 * wider ones miss weak interferers, and narrower ones fit weights to noise.
 */
static const float white_mean = 1.15f, white_sigmas = 3, white_peak = 3, white_peak_spread = 24;

void bl_estimator_init(bl_estimator *e, bl_arena *arena, int m, int n)
{
    *e = (bl_estimator){.kernels = bl_kernels_get(), .m = m, .n = n};
    float **rows[] = {&e->used, &e->energy, &e->n_snapshots, &e->sinr, &e->rows[0], &e->rows[1]};
    float **vectors[] = {&e->ls_channel, &e->channel,    &e->weights,   &e->vectors[0],
                         &e->vectors[1], &e->vectors[2], &e->vectors[3]};
    float **matrices[] = {&e->covariance, &e->factor, &e->inverse, &e->matrices[0],
                          &e->matrices[1]};
    for (int i = 0; i < BL_COUNT(rows); i++)
        *rows[i] = BL_NEW(arena, float, n);
    for (int i = 0; i < BL_COUNT(vectors); i++)
        *vectors[i] = BL_NEW(arena, float, 2 * m * n);
    for (int i = 0; i < BL_COUNT(matrices); i++)
        *matrices[i] = BL_NEW(arena, float, m *m *n);
    e->residuals = BL_NEW(arena, float, RESIDUAL_BATCH * 2 * m * n);
}

static void estimate_ls_channel(bl_estimator *e, const float *y, const float *sent, int n_symbols)
{
    const bl_kernels *kernels = e->kernels;
    const int m = e->m, n = e->n;
    memset(e->ls_channel, 0, 2 * m * n * sizeof(float));
    for (int s = 0; s < n_symbols; s++)
        kernels->add_product(e->ls_channel, e->ls_channel, y + s * 2 * m * n, sent + s * 2 * n, 1,
                             true, m, n);
    kernels->norm(e->energy, sent, n_symbols, n);
    float *reciprocal = e->rows[0];
    for (int k = 0; k < n; k++) {
        e->used[k] = e->energy[k] > 0 ? 1.0f : 0.0f;
        reciprocal[k] = e->used[k] / (e->energy[k] + 1e-20f);
    }
    e->n_used = kernels->dot_rows(e->used, e->used, n);
    kernels->scale_rows(e->ls_channel, e->ls_channel, reciprocal, 2 * m, n);
}

/* Leaves each bin's own sum of outer products in matrices[0]. */
static void sum_residuals(bl_estimator *e, const float *y, const float *sent, int n_symbols)
{
    const int m = e->m, n = e->n;
    float *sum = e->matrices[0];
    memset(sum, 0, m * m * n * sizeof *sum);
    for (int first = 0; first < n_symbols; first += RESIDUAL_BATCH) {
        const int count = BL_MIN(RESIDUAL_BATCH, n_symbols - first);
        for (int i = 0, s = first; i < count; i++, s++)
            e->kernels->add_product(e->residuals + i * 2 * m * n, y + s * 2 * m * n, e->ls_channel,
                                    sent + s * 2 * n, -1, false, m, n);
        e->kernels->add_outer(sum, e->residuals, count, m, n);
    }
    e->kernels->scale_rows(sum, sum, e->used, m * m, n);
    for (int a = 0; a < m; a++) {
        const float total = e->kernels->dot_rows(sum + a * (m + 1) * n, e->used, n);
        e->noise[a] = total / (e->n_used * (float)(n_symbols - 1 - e->n_removed)) + BL_MIN_NOISE;
    }
}

/* Returns how many bins each average spans. */
static int average_bins(bl_estimator *e, int n_per_bin, int min_snapshots)
{
    const int m = e->m, n = e->n;
    const int half_width = BL_MIN(bl_ceil_div(min_snapshots, n_per_bin) / 2, BL_MAX_HALF_WIDTH);
    float taps[BL_MAX_HALF_WIDTH + 1], *reciprocal = e->rows[0];
    for (int t = 0; t <= half_width; t++)
        taps[t] = 1;
    e->kernels->smooth(e->covariance, e->matrices[0], taps, half_width, m * m, n);
    e->kernels->smooth(e->n_snapshots, e->used, taps, half_width, 1, n);
    for (int k = 0; k < n; k++) {
        e->n_snapshots[k] = BL_MAX(e->n_snapshots[k], 1) * (float)n_per_bin;
        reciprocal[k] = 1 / e->n_snapshots[k];
    }
    e->kernels->scale_rows(e->covariance, e->covariance, reciprocal, m * m, n);
    return 2 * half_width + 1;
}

/*
 * Scaled by each antenna's noise, a white covariance differs from the identity by m^2 / snapshots
 * in squared norm. More than that, in the mean or in any one bin, is interference.
 */
static bool looks_white(bl_estimator *e, int n_spanned)
{
    const int m = e->m, n = e->n;
    float *distance = e->rows[0];
    memset(distance, 0, n * sizeof *distance);
    for (int i = 0; i < m; i++) {
        for (int j = 0; j < m; j++) {
            const float scale = 1 / sqrtf(e->noise[i] * e->noise[j]), count = i == j ? 1 : 2;
            const float expected = i == j ? 1 - BL_MIN_NOISE / e->noise[i] : 0;
            e->kernels->add_square(distance, e->covariance + (i * m + j) * n, scale, -expected,
                                   count, n);
        }
    }
    const float n_entries = (float)(m * m);
    e->kernels->scale_rows(distance, distance, e->n_snapshots, 1, n);
    e->kernels->scale_rows(distance, distance, e->used, 1, n);
    const float sum = e->kernels->dot_rows(distance, e->used, n) / n_entries;
    const float worst = e->kernels->sliding_sum(e->rows[1], distance, 1, n) / n_entries;
    const float n_independent = n_entries * e->n_used / (float)n_spanned;
    return sum / e->n_used < white_mean + white_sigmas * sqrtf(2 / n_independent) &&
           worst < white_peak + white_peak_spread / (float)m;
}

void bl_estimator_factor(bl_estimator *e)
{
    e->kernels->cholesky(e->factor, e->covariance, BL_DIAGONAL_LOADING, BL_MIN_NOISE, e->m, e->n);
}

void bl_estimator_least_squares(bl_estimator *e, const float *y, const float *sent, int n_symbols)
{
    estimate_ls_channel(e, y, sent, n_symbols);
    sum_residuals(e, y, sent, n_symbols);
}

void bl_estimator_fit_unsmoothed(bl_estimator *e, const float *y, const float *sent, int n_symbols,
                                 int min_snapshots)
{
    const int m = e->m, n = e->n;
    bl_estimator_least_squares(e, y, sent, n_symbols);
    e->white =
        looks_white(e, average_bins(e, BL_MAX(n_symbols - 1 - e->n_removed, 1), min_snapshots));
    if (e->white) {
        memset(e->covariance, 0, m * m * n * sizeof(float));
        for (int a = 0; a < m; a++)
            e->kernels->scale_add(e->covariance + a * (m + 1) * n, e->used, e->noise[a], NULL, n);
    } else {
        bl_estimator_factor(e);
    }
    memcpy(e->channel, e->ls_channel, 2 * m * n * sizeof(float));
}

void bl_estimator_fit(bl_estimator *e, const float *y, const float *sent, int n_symbols,
                      int min_snapshots)
{
    bl_estimator_fit_unsmoothed(e, y, sent, n_symbols, min_snapshots);
    bl_estimator_smooth_channel(e);
}

float bl_estimator_antenna_sinr(const bl_estimator *e)
{
    const int n = e->n;
    float best = 0, *restrict row = e->rows[0];
    for (int a = 0; a < e->m; a++) {
        const float *restrict noise = bl_estimator_noise_row(e, a);
        e->kernels->norm(row, e->channel + 2 * a * n, 1, n);
        for (int k = 0; k < n; k++)
            row[k] /= noise[k] + 1e-12f;
        best = fmaxf(best, e->kernels->dot_rows(row, e->used, n) / e->n_used);
    }
    return best;
}
