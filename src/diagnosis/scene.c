/*
 * Looks for directional interference in the eigenvalues l_1 <= ... <= l_m of the spatial covariance
 * R = sum of y y^H, over n windows of m antennas, as medians across subcarriers.
 *
 * For white noise alone, the Marchenko-Pastur law keeps them within (1 +- sqrt(m / n))^2 of their
 * mean. So l_m / l_1 beyond that shows a direction. If l_2 / l_1 is large too, no noise subspace of
 * two dimensions is left, and the array has no null to spare.
 */
#include "diagnosis/probe.h"

#include "core/numeric.h"
#include "kernels/eigen.h"
#include "sync/spectrum.h"

#include <stdlib.h>

/* Fifteen bins across the middle three quarters of the band, inside a radio's filters. */
enum { N_FFT = 256, N_BINS = 192, BIN_STEP = 13, N_SAMPLED_BINS = N_BINS / BIN_STEP + 1 };
/* The least is twice the most antennas, so that R has full rank; more would only cost time. */
enum { MIN_WINDOWS = 32, MAX_WINDOWS = 256 };

/* Of the largest eigenvalue: the rounding of a covariance in single precision. */
static const double min_eigenvalue_share = 1e-7;

/*
 * The law's edges hold for large m and n. Empirical room for small ones, which hides only
 * interferers near the noise.
 */
static const double spread_margin = 2;

/*
 * Two equal eigenvalues differ by a few times 1 / sqrt(n). Both figures are empirical: lower ones
 * would report too many interferers where there is noise.
 */
static const double equal_ratio = 1.1, equal_deviations = 4;

static int ascending(const void *a, const void *b)
{
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

static double median(double *values)
{
    qsort(values, N_SAMPLED_BINS, sizeof *values, ascending);
    return values[N_SAMPLED_BINS / 2];
}

static bl_scene read_eigenvalues(const float *covariance, int m, int n_windows)
{
    double spreads[N_SAMPLED_BINS], steps[N_SAMPLED_BINS];
    for (int i = 0; i < N_SAMPLED_BINS; i++) {
        double powers[BL_MAX_ANTENNAS];
        if (!bl_eigenvalues(powers, covariance + i * BIN_STEP, m, N_BINS))
            return (bl_scene){0};
        const double least = BL_MAX(powers[0], min_eigenvalue_share * powers[m - 1]);
        spreads[i] = least > 0 ? powers[m - 1] / least : 1;
        steps[i] = least > 0 ? powers[1] / least : 1;
    }
    const double scatter = sqrt((double)m / n_windows), spread = median(spreads);
    const bool directional = spread > spread_margin * pow((1 + scatter) / (1 - scatter), 2);
    return (bl_scene){.spread_db = directional ? bl_to_db(spread) : 0,
                      .full_rank =
                          directional &&
                          median(steps) > equal_ratio + equal_deviations / sqrt(n_windows)};
}

/* Antennas of unequal gain spread the eigenvalues too, so the scene must hold without them. */
static bl_scene measure_spread(float *covariance, int m, int n_windows)
{
    const bl_scene as_received = read_eigenvalues(covariance, m, n_windows);
    float gains[BL_MAX_ANTENNAS] = {0};
    for (int a = 0; a < m; a++) {
        double powers[N_SAMPLED_BINS];
        for (int i = 0; i < N_SAMPLED_BINS; i++)
            powers[i] = covariance[a * (m + 1) * N_BINS + i * BIN_STEP];
        gains[a] = (float)(1 / sqrt(median(powers) + 1e-30));
    }
    for (int entry = 0; entry < m * m; entry++)
        for (int k = 0; k < N_BINS; k++)
            covariance[entry * N_BINS + k] *= gains[entry / m] * gains[entry % m];
    const bl_scene levelled = read_eigenvalues(covariance, m, n_windows);
    return (bl_scene){BL_MIN(as_received.spread_db, levelled.spread_db),
                      as_received.full_rank && levelled.full_rank};
}

bl_scene bl_scene_measure(const bl_excerpt *excerpt, int m)
{
    const int n_windows = (int)BL_MIN(excerpt->n_samples / N_FFT, MAX_WINDOWS);
    bl_scene scene = {0};
    if (m < 2 || n_windows < MIN_WINDOWS)
        return scene;
    bl_arena arena = {0};
    bl_spectrum spectrum;
    bl_spectrum_init(&spectrum, &arena, N_FFT, -N_BINS / 2, N_BINS, N_FFT);
    float *vector = BL_NEW(&arena, float, 2 * m * N_BINS);
    float *covariance = BL_NEW(&arena, float, m *m *N_BINS);
    if (!arena.failed) {
        bl_spectrum_shape(&spectrum, N_FFT / 2, false);
        bl_spectrum_tune(&spectrum, 0, 1);
        for (int w = 0; w < n_windows; w++) {
            for (int a = 0; a < m; a++)
                bl_spectrum_plane(&spectrum, excerpt->channels[a] + w * N_FFT,
                                  vector + 2 * a * N_BINS);
            spectrum.kernels->add_outer(covariance, vector, 1, m, N_BINS);
        }
        scene = measure_spread(covariance, m, n_windows);
    }
    bl_arena_free(&arena);
    return scene;
}
