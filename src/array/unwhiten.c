#include "array/unwhiten.h"

#include "array/covariance.h"
#include "core/numeric.h"

#include <string.h>

enum { N_SAMPLED_BINS = 8 };

static bl_cf64 covariance_at(const bl_whitened_bins *b, int m, int i, int j, int bin)
{
    if (!b->covariance)
        return i == j ? b->noise : 0;
    return bl_hermitian_at(b->covariance, m, b->n, i, j, bin);
}

/* A and A^-1 in a bin. Where A is singular, the inverse is zero. */
static void response_at(const bl_whitened_bins *b, int bin, bl_cf64 *response, bl_cf64 *inverse)
{
    if (!bl_whitening_response(b->filter, b->first_cycles + bin * b->step_cycles, response,
                               inverse))
        memset(inverse, 0, sizeof *inverse * b->filter->m * b->filter->m);
}

/* x = M x, or M^H x; x's entries are `stride` apart. */
static void multiply(bl_cf64 *x, int stride, const bl_cf64 *matrix, bool adjoint, int m)
{
    bl_cf64 product[BL_MAX_ANTENNAS];
    for (int i = 0; i < m; i++) {
        product[i] = 0;
        for (int j = 0; j < m; j++)
            product[i] += (adjoint ? conj(matrix[j * m + i]) : matrix[i * m + j]) * x[j * stride];
    }
    for (int i = 0; i < m; i++)
        x[i * stride] = product[i];
}

static void multiply_floats(bl_cf32 *x, const bl_cf64 *matrix, bool adjoint, int m)
{
    bl_cf64 wide[BL_MAX_ANTENNAS];
    for (int i = 0; i < m; i++)
        wide[i] = x[i];
    multiply(wide, 1, matrix, adjoint, m);
    for (int i = 0; i < m; i++)
        x[i] = (bl_cf32)wide[i];
}

void bl_unwhiten(const bl_whitened_bins *b, int bin, bl_cf32 *channel, bl_cf32 *weights,
                 double *sinrs)
{
    const int m = b->filter->m;
    bl_cf64 response[BL_MAX_ANTENNAS * BL_MAX_ANTENNAS], inverse[BL_MAX_ANTENNAS * BL_MAX_ANTENNAS];
    response_at(b, bin, response, inverse);
    for (int a = 0; sinrs && a < m; a++) {
        const bl_cf64 *row = inverse + a * m;
        bl_cf64 gain = 0, noise = 0;
        for (int i = 0; i < m; i++) {
            gain += row[i] *
                    CMPLX(b->channel[2 * i * b->n + bin], b->channel[(2 * i + 1) * b->n + bin]);
            for (int j = 0; j < m; j++)
                noise += row[i] * covariance_at(b, m, i, j, bin) * conj(row[j]);
        }
        sinrs[a] = creal(noise) > 0 ? creal(gain * conj(gain)) / creal(noise) : 0;
    }
    if (channel)
        multiply_floats(channel, inverse, false, m);
    if (weights)
        multiply_floats(weights, response, true, m);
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

void bl_bin_map_init(bl_bin_map *map, const bl_whitened_bins *b, int m, int bin, double scale)
{
    bl_cf64 response[BL_MAX_ANTENNAS * BL_MAX_ANTENNAS];
    map->m = m;
    map->scale = scale;
    map->is_whitened = b->filter != NULL;
    if (b->filter)
        response_at(b, bin, response, map->inverse);
}

/* x = scale A^-1 x, or with the adjoint; x's entries are `stride` apart. */
static void map_entries(const bl_bin_map *map, bl_cf64 *x, int stride, bool adjoint)
{
    if (map->is_whitened)
        multiply(x, stride, map->inverse, adjoint, map->m);
    for (int i = 0; i < map->m; i++)
        x[i * stride] *= map->scale;
}

void bl_bin_map_vector(const bl_bin_map *map, const float *vector, int n, int bin, bl_cf64 *out)
{
    for (int a = 0; a < map->m; a++)
        out[a] = CMPLX(vector[2 * a * n + bin], vector[(2 * a + 1) * n + bin]);
    map_entries(map, out, 1, false);
}

void bl_bin_covariance(const bl_whitened_bins *b, int m, int bin, bl_cf64 *out)
{
    for (int i = 0; i < m * m; i++)
        out[i] = covariance_at(b, m, i / m, i % m, bin);
}

/* B R B^H, with B = A^-1. Its upper triangle mirrors the lower, so that it is exactly Hermitian. */
void bl_bin_map_matrix(const bl_bin_map *map, bl_cf64 *matrix)
{
    const int m = map->m;
    for (int j = 0; j < m; j++)
        map_entries(map, matrix + j, m, false);
    for (int i = 0; i < m; i++) {
        bl_cf64 column[BL_MAX_ANTENNAS]; /* of (B R)^H, and then of the result */
        for (int j = 0; j < m; j++)
            column[j] = conj(matrix[i * m + j]);
        map_entries(map, column, 1, false);
        for (int j = 0; j < i; j++) {
            matrix[j * m + i] = column[j];
            matrix[i * m + j] = conj(column[j]);
        }
        matrix[i * m + i] = creal(column[i]);
    }
}

void bl_bin_map_weights_back(const bl_bin_map *map, bl_cf64 *weights)
{
    map_entries(map, weights, 1, true);
}
