/* Accumulates the spatial covariance. See spatial_covariance.h. */
#include "array/spatial_covariance.h"

#include "core/numeric.h"
#include "kernels/kernels.h"

#include <string.h>

enum { N = BL_SPATIAL_BINS };

/* What single-precision sums leave of DC. */
static const double dc_rounding = 1e-5;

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
    memset(s->dc_sums, 0, sizeof s->dc_sums);
    memset(s->sums, 0, (size_t)s->m * s->m * N * sizeof *s->sums);
}

static void take_dc_from_batch(bl_spatial_covariance *s)
{
    const int m = s->m;
    for (int k = 0; k < BL_DC_BINS && s->n_batch_windows; k++) {
        const int bin = (k + N - 1) % N;
        bl_cf32 sums[BL_MAX_ANTENNAS] = {0};
        for (int i = 0; i < s->n_batch_windows * m; i++)
            sums[i % m] +=
                CMPLXF(s->snapshots[2 * i * N + bin], s->snapshots[(2 * i + 1) * N + bin]);
        for (int i = 0; i < m; i++) {
            s->dc_sums[k][i] += sums[i];
            for (int j = 0; j <= i; j++) {
                const bl_cf32 part = sums[i] * conjf(sums[j]) / (float)s->n_batch_windows;
                s->batch[(i * m + j) * N + bin] -= crealf(part);
                s->batch[(j * m + i) * N + bin] -= j < i ? cimagf(part) : 0;
            }
        }
    }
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
    s->n_batch_windows = n_windows;
    take_dc_from_batch(s);
}

double _Complex bl_spatial_entry(const double *sums, int m, int i, int j, int bin)
{
    const int high = BL_MAX(i, j), low = BL_MIN(i, j);
    const double im = i == j ? 0 : sums[(low * m + high) * N + bin];
    return CMPLX(sums[(high * m + low) * N + bin], i > j ? im : -im);
}

void bl_undo_chains(const bl_chains *chains, int m, int bin, double _Complex *undo)
{
    for (int a = 0; a < m; a++) {
        const double turns = chains->phase_deg[a] / 360 -
                             bl_spatial_covariance_cycles(bin) * chains->delay_samples[a];
        undo[a] = cexp(-2 * BL_PI * I * turns) / sqrt(bl_from_db(chains->gain_db[a]));
    }
}

double _Complex bl_spatial_covariance_at(const bl_spatial_covariance *s, int i, int j, int bin)
{
    if (!s->n_windows)
        return 0;
    const int k = (bin + 1) % N;
    const double n_windows = (double)s->n_windows;
    const double _Complex mean = bl_spatial_entry(s->sums, s->m, i, j, bin) / n_windows;
    if (k >= BL_DC_BINS)
        return mean;
    const double _Complex dc = s->dc_sums[k][i] * conj(s->dc_sums[k][j]) / (n_windows * n_windows);
    return cabs(mean - dc) > dc_rounding * cabs(dc) ? mean - dc : 0;
}

void bl_spatial_covariance_wideband(const bl_spatial_covariance *s, const bl_chains *chains,
                                    double _Complex *r)
{
    const int m = s->m;
    memset(r, 0, (size_t)m * m * sizeof *r);
    for (int bin = 0; bin < N; bin++) {
        double _Complex undo[BL_MAX_ANTENNAS];
        bl_undo_chains(chains, m, bin, undo);
        for (int j = 0; j < m; j++)
            for (int i = 0; i < m; i++)
                r[j * m + i] += undo[i] * bl_spatial_covariance_at(s, i, j, bin) * conj(undo[j]);
    }
}
