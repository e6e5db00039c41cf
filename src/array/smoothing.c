/*
 * Smooths the LS channel estimate across bins, as a local weighted least-squares fit. With the mean
 * delay taken out, taps t, and P = energy * R^-1 in each bin:
 *
 *   h[k] = (sum_j t[j] P[k + j])^-1  sum_j t[j] P[k + j] h_ls[k + j]
 *
 * A plain average would smear an interferer out of its own null. The width is the one with the
 * least risk by Stein's unbiased estimate (SURE), (h - h_ls)^H P (h - h_ls) + 2 * degrees of
 * freedom. So it follows the delay spread and the SINR, and at worst leaves each bin alone.
 */
#include "array/channel_estimator.h"

#include "array/covariance.h"
#include "core/numeric.h"
#include "dsp/precise.h"

#include <stdlib.h>
#include <string.h>

/* Octaves, up to the widest filter that the kernel takes. The search stops when the risk rises. */
static const int half_widths[] = {1, 2, 4, 8, 16, 32};

/* A floor that keeps the normal equations solvable in unused bins, where they are 0. */
static const float min_precision = 1e-12f;

/* out = v * energy / covariance. In the white case, inverse is not filled. */
static void apply_precision(bl_estimator *e, float *out, const float *v)
{
    const int m = e->m, n = e->n;
    if (!e->white) {
        e->kernels->multiply(out, e->inverse, v, m, n);
        return;
    }
    e->kernels->scale_rows(out, v, e->energy, 2 * m, n);
    for (int a = 0; a < m; a++)
        e->kernels->scale_add(out + 2 * a * n, out + 2 * a * n, 1 / e->noise[a], NULL, 2 * n);
}

static void invert_covariance(bl_estimator *e)
{
    /* The inverse of a sample covariance is too large by snapshots / (snapshots - m). */
    float *scale = e->rows[0];
    for (int k = 0; k < e->n; k++)
        scale[k] = e->energy[k] * BL_MAX(1 - (float)e->m / e->n_snapshots[k], BL_MIN_SAMPLE_SHARE);
    e->kernels->invert(e->inverse, e->factor, e->m, e->n);
    e->kernels->scale_rows(e->inverse, e->inverse, scale, e->m * e->m, e->n);
}

/* The phase step from bin to bin that the mean delay causes, in turns. */
static float mean_slope(bl_estimator *e)
{

    const int n = e->n;
    float *weighted = e->vectors[0];
    apply_precision(e, weighted, e->ls_channel);
    bl_cf32 sum = 0;
    for (int a = 0; a < e->m; a++) {
        float *shifted = e->vectors[1];
        const float *ls_channel = e->ls_channel + 2 * a * n;
        memcpy(shifted, ls_channel + BL_SLOPE_LAG, (2 * n - BL_SLOPE_LAG) * sizeof *ls_channel);
        memset(shifted + n - BL_SLOPE_LAG, 0, BL_SLOPE_LAG * sizeof *ls_channel);
        memset(shifted + 2 * n - BL_SLOPE_LAG, 0, BL_SLOPE_LAG * sizeof *ls_channel);
        sum += e->kernels->dot(shifted, weighted + 2 * a * n, n, n);
    }
    return (float)bl_turns(sum) / BL_SLOPE_LAG;
}

/* Returns the fit's risk, up to a constant. */
static float fit(bl_estimator *e, float *smoothed, const float *flat, const float *weighted,
                 int half_width)
{
    const bl_kernels *kernels = e->kernels;
    const int m = e->m, n = e->n;
    float taps[BL_MAX_HALF_WIDTH + 1], *reciprocal = e->rows[0];
    bl_smoothing_taps(taps, half_width);
    kernels->smooth(reciprocal, e->energy, taps, half_width, 1, n);
    for (int k = 0; k < n; k++)
        reciprocal[k] = e->used[k] / (reciprocal[k] + 1e-20f);

    kernels->smooth(smoothed, weighted, taps, half_width, 2 * m, n);
    if (e->white) {
        kernels->scale_rows(smoothed, smoothed, reciprocal, 2 * m, n);
    } else {
        float *normal = e->matrices[0];
        kernels->smooth(normal, e->inverse, taps, half_width, m * m, n);
        kernels->cholesky(normal, normal, BL_DIAGONAL_LOADING, min_precision, m, n);
        kernels->solve(smoothed, normal, smoothed, m, n);
        kernels->scale_rows(smoothed, smoothed, e->used, 2 * m, n);
    }

    float *change = e->residuals, *weighted_change = change + 2 * m * n;
    kernels->scale_add(change, smoothed, -1, flat, 2 * m * n);
    apply_precision(e, weighted_change, change);
    const float n_free = (float)m * kernels->dot_rows(reciprocal, e->energy, n);
    return kernels->dot_rows(change, weighted_change, 2 * m * n) + 2 * n_free;
}

void bl_estimator_smooth_channel(bl_estimator *e)
{
    if (!e->white)
        invert_covariance(e);
    const float slope = e->slope = mean_slope(e);
    float *flat = e->vectors[0], *weighted = e->vectors[1];
    e->kernels->turn(flat, e->ls_channel, 0, -slope, e->m, e->n);
    if (e->white)
        e->kernels->scale_rows(weighted, flat, e->energy, 2 * e->m, e->n);
    else
        apply_precision(e, weighted, flat);

    const float *best = flat;
    e->half_width = 0;
    float best_risk = 2 * (float)e->m * e->n_used;
    for (int i = 0; i < BL_COUNT(half_widths); i++) {
        float *candidate = e->vectors[2 + i % 2];
        const float risk = fit(e, candidate, flat, weighted, half_widths[i]);
        if (!(risk < best_risk))
            break;
        best = candidate;
        best_risk = risk;
        e->half_width = half_widths[i];
    }
    e->kernels->turn(e->channel, best, 0, slope, e->m, e->n);
}

static bl_cf64 precision_at(const bl_estimator *e, int i, int j, int bin)
{
    if (e->white)
        return i == j ? e->energy[bin] / e->noise[i] : 0;
    return bl_hermitian_at(e->inverse, e->m, e->n, i, j, bin);
}

static void multiply(bl_cf64 *product, const bl_cf64 *a, const bl_cf64 *b, int m)
{
    for (int i = 0; i < m * m; i++) {
        product[i] = 0;
        for (int j = 0; j < m; j++)
            product[i] += a[i / m * m + j] * b[j * m + i % m];
    }
}

void bl_estimator_error_covariance(const bl_estimator *e, int bin, bl_cf64 *covariance)
{
    enum { SIZE = BL_MAX_ANTENNAS * BL_MAX_ANTENNAS };
    const int m = e->m, first = BL_MAX(bin - e->half_width, 0),
              last = BL_MIN(bin + e->half_width, e->n - 1);
    float taps[BL_MAX_HALF_WIDTH + 1];
    bl_cf64 normal[SIZE], squares[SIZE], inverse[SIZE];
    bl_smoothing_taps(taps, e->half_width);
    for (int i = 0; i < m * m; i++) {
        normal[i] = squares[i] = 0;
        for (int k = first; k <= last; k++) {
            const double tap = taps[abs(k - bin)];
            const bl_cf64 weighted = tap * precision_at(e, i / m, i % m, k);
            normal[i] += weighted;
            squares[i] += tap * weighted;
        }
    }
    /* Single precision has rounded away what lies below the loading. */
    for (int a = 0; a < m; a++)
        normal[a * (m + 1)] *= 1 + (double)BL_DIAGONAL_LOADING;
    if (!bl_precise_invert(inverse, normal, m))
        memset(inverse, 0, sizeof inverse);
    multiply(normal, inverse, squares, m);
    multiply(covariance, normal, inverse, m);
}
