/* Sample covariances, averaged across bins. See covariance.h. */
#include "array/covariance.h"

#include "core/numeric.h"

#include <string.h>

/*
 * The parabola reaches 0 this many bins past its last tap, so that the tap still counts. Empirical.
 */
static const float taper_overhang = 0.7f;

/* The narrowest average. Empirical: less keeps nulls deeper, and leaves the estimate noisier. */
enum { MIN_HALF_WIDTH = 2 };

enum { BATCH = 4 }; /* snapshots that stay in the inner cache */

void bl_smoothing_taps(float *taps, int half_width)
{
    for (int t = 0; t <= half_width; t++)
        taps[t] = 1 - powf((float)t / ((float)half_width + taper_overhang), 2);
}

int bl_half_width_for(int min_snapshots, int n_per_bin)
{
    /* A parabola of half-width h averages as well as 5 h / 3 equal bins. */
    const int half_width = bl_ceil_div(min_snapshots, n_per_bin) * 2 / 3;
    return BL_CLAMP(half_width, MIN_HALF_WIDTH, BL_MAX_HALF_WIDTH);
}

void bl_average_covariance(const bl_kernels *kernels, float *r, float *work, const float *y,
                           int n_snapshots, const float *used, int half_width, int m, int n)
{
    float taps[BL_MAX_HALF_WIDTH + 1], reciprocal[BL_MAX_ROW];
    bl_smoothing_taps(taps, half_width);
    memset(work, 0, m * m * n * sizeof *work);
    for (int first = 0; first < n_snapshots; first += BATCH)
        kernels->add_outer(work, y + first * 2 * m * n, BL_MIN(BATCH, n_snapshots - first), m, n);
    kernels->smooth(r, work, taps, half_width, m * m, n);
    kernels->smooth(reciprocal, used, taps, half_width, 1, n);
    for (int k = 0; k < n; k++)
        reciprocal[k] = 1 / (reciprocal[k] * (float)n_snapshots + 1e-6f);
    kernels->scale_rows(r, r, reciprocal, m * m, n);
}

bl_cf64 bl_hermitian_at(const float *matrix, int m, int n, int i, int j, int bin)
{
    const double re = matrix[(BL_MAX(i, j) * m + BL_MIN(i, j)) * n + bin];
    const double im = matrix[(BL_MIN(i, j) * m + BL_MAX(i, j)) * n + bin];
    return CMPLX(re, i > j ? im : i < j ? -im : 0);
}
