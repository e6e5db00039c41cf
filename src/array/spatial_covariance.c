/* Accumulates the spatial covariance. See spatial_covariance.h. */
#include "array/spatial_covariance.h"

#include "core/numeric.h"
#include "kernels/kernels.h"

#include <string.h>

enum { N = BL_SPATIAL_BINS };

void bl_spatial_covariance_init(bl_spatial_covariance *s, bl_arena *arena, int m)
{
    const int n_entries = m * m * N;
    *s = (bl_spatial_covariance){.m = m,
                                 .sums = BL_NEW(arena, double, n_entries),
                                 .fft = bl_fft_plan(arena, N, BL_FFT_FORWARD),
                                 .time = BL_NEW(arena, bl_cf32, N),
                                 .bins = BL_NEW(arena, bl_cf32, N),
                                 .window = BL_NEW(arena, float, N),
                                 .snapshots = BL_NEW(arena, float, 2 * m * BL_SPATIAL_SAMPLES),
                                 .batch = BL_NEW(arena, float, n_entries)};
    /* Hann's, scaled so that the bins' powers add up to the samples' mean. */
    for (int i = 0; s->window && i < N; i++)
        s->window[i] = (float)((1 - cos(2 * BL_PI * i / N)) / sqrt(1.5) / N);
}

void bl_spatial_covariance_clear(bl_spatial_covariance *s)
{
    s->n_windows = 0;
    memset(s->sums, 0, (size_t)s->m * s->m * N * sizeof *s->sums);
}

void bl_spatial_covariance_add(bl_spatial_covariance *s, bl_cf32 *const *channels, int n_samples)
{
    const bl_kernels *kernels = bl_kernels_get();
    const int m = s->m, n_windows = n_samples / N;
    for (int w = 0; w < n_windows; w++) {
        for (int a = 0; a < m; a++) {
            bl_cf32 *x = channels[a] + w * N;
            kernels->sanitize(&(bl_level_sums){0}, x, N);
            for (int i = 0; i < N; i++)
                s->time[i] = x[i] * s->window[i];
            bl_fft_run(s->fft, s->time, s->bins);
            kernels->split(s->snapshots + (w * m + a) * 2 * N, s->bins, N);
        }
    }
    memset(s->batch, 0, (size_t)m * m * N * sizeof *s->batch);
    kernels->add_outer(s->batch, s->snapshots, n_windows, m, N);
    for (int i = 0; i < m * m * N; i++)
        s->sums[i] += s->batch[i];
    s->n_windows += n_windows;
}

double _Complex bl_spatial_covariance_at(const bl_spatial_covariance *s, int i, int j, int bin)
{
    /* The Hann window spreads DC over one bin on either side. */
    if (!s->n_windows || bin <= 1 || bin == N - 1)
        return 0;
    const int high = BL_MAX(i, j), low = BL_MIN(i, j);
    const double im = i == j ? 0 : s->sums[(low * s->m + high) * N + bin];
    return (s->sums[(high * s->m + low) * N + bin] + I * (i > j ? im : -im)) / (double)s->n_windows;
}

void bl_spatial_covariance_wideband(const bl_spatial_covariance *s, const bl_chains *chains,
                                    double _Complex *r)
{
    const int m = s->m;
    memset(r, 0, (size_t)m * m * sizeof *r);
    for (int bin = 0; bin < N; bin++) {
        double _Complex undo[BL_MAX_ANTENNAS];
        for (int a = 0; a < m; a++) {
            const double turns = chains->phase_deg[a] / 360 -
                                 bl_spatial_covariance_cycles(bin) * chains->delay_samples[a];
            undo[a] = cexp(-2 * BL_PI * I * turns) / sqrt(bl_from_db(chains->gain_db[a]));
        }
        for (int j = 0; j < m; j++)
            for (int i = 0; i < m; i++)
                r[j * m + i] += undo[i] * bl_spatial_covariance_at(s, i, j, bin) * conj(undo[j]);
    }
}
