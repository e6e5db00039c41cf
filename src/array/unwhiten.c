#include "array/unwhiten.h"

#include "core/numeric.h"

#include <string.h>

enum { N_SAMPLED_BINS = 8 };

static bl_cf64 covariance_at(const bl_whitened_bins *b, int i, int j, int bin)
{
    const int m = b->filter->m;
    if (!b->covariance)
        return i == j ? b->noise : 0;
    const double re = b->covariance[(BL_MAX(i, j) * m + BL_MIN(i, j)) * b->n + bin];
    const double im = b->covariance[(BL_MIN(i, j) * m + BL_MAX(i, j)) * b->n + bin];
    return CMPLX(re, i > j ? im : i < j ? -im : 0);
}

static void multiply(bl_cf32 *x, const bl_cf64 *matrix, bool adjoint, int m)
{
    bl_cf32 product[BL_MAX_ANTENNAS];
    for (int i = 0; i < m; i++) {
        bl_cf64 sum = 0;
        for (int j = 0; j < m; j++)
            sum += (adjoint ? conj(matrix[j * m + i]) : matrix[i * m + j]) * x[j];
        product[i] = (bl_cf32)sum;
    }
    memcpy(x, product, m * sizeof *x);
}

void bl_unwhiten(const bl_whitened_bins *b, int bin, bl_cf32 *channel, bl_cf32 *weights,
                 double *sinrs)
{
    const int m = b->filter->m;
    bl_cf64 response[BL_MAX_ANTENNAS * BL_MAX_ANTENNAS], inverse[BL_MAX_ANTENNAS * BL_MAX_ANTENNAS];
    if (!bl_whitening_response(b->filter, b->first_cycles + bin * b->step_cycles, response,
                               inverse))
        memset(inverse, 0, sizeof inverse);
    for (int a = 0; sinrs && a < m; a++) {
        const bl_cf64 *row = inverse + a * m;
        bl_cf64 gain = 0, noise = 0;
        for (int i = 0; i < m; i++) {
            gain += row[i] *
                    CMPLX(b->channel[2 * i * b->n + bin], b->channel[(2 * i + 1) * b->n + bin]);
            for (int j = 0; j < m; j++)
                noise += row[i] * covariance_at(b, i, j, bin) * conj(row[j]);
        }
        sinrs[a] = creal(noise) > 0 ? creal(gain * conj(gain)) / creal(noise) : 0;
    }
    if (channel)
        multiply(channel, inverse, false, m);
    if (weights)
        multiply(weights, response, true, m);
}

double bl_unwhiten_best_sinr(const bl_whitened_bins *b, int *antenna)
{
    double means[BL_MAX_ANTENNAS] = {0}, sinrs[BL_MAX_ANTENNAS];
    int best = 0;
    for (int i = 0; i < N_SAMPLED_BINS; i++) {
        bl_unwhiten(b, (2 * i + 1) * b->n_span / (2 * N_SAMPLED_BINS), NULL, NULL, sinrs);
        for (int a = 0; a < b->filter->m; a++)
            means[a] += sinrs[a] / N_SAMPLED_BINS;
    }
    for (int a = 0; a < b->filter->m; a++)
        best = means[a] > means[best] ? a : best;
    if (antenna)
        *antenna = best;
    return means[best];
}
