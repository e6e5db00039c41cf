/* Spatial whitening by forward substitution. whiten.h has the formula. */
#include "dsp/whiten.h"

#include "core/numeric.h"
#include "dsp/linalg.h"

float bl_whiten_estimate_snapshots(bl_spatial_whitener *w, const bl_cf32 *snapshots, int m, int n)
{
    w->n_antennas = m;
    bl_covariance(w->covariance, snapshots, m, n);
    return bl_trace(w->covariance, m);
}

float bl_whiten_estimate_runs(bl_spatial_whitener *w, const bl_cf32 *runs, int m, int n)
{
    w->n_antennas = m;
    for (int a = 0; a < m; a++) {
        for (int b = 0; b <= a; b++) {
            const bl_cf32 mean = bl_inner(runs + b * n, runs + a * n, n) / (float)n;
            w->covariance[b * m + a] = mean;
            w->covariance[a * m + b] = conjf(mean);
        }
    }
    return bl_trace(w->covariance, m);
}

void bl_whiten_factor(bl_spatial_whitener *w, float loading)
{
    bl_factor(w->factor, w->covariance, loading, w->n_antennas);
}

float bl_whiten_least_power(const bl_spatial_whitener *w)
{
    float least = INFINITY;
    for (int a = 0; a < w->n_antennas; a++)
        least = fminf(least, bl_power(w->factor[a * (w->n_antennas + 1)]));
    return least;
}

void bl_whiten_snapshots(const bl_spatial_whitener *w, bl_cf32 *snapshots, int n)
{
    bl_whiten(w->factor, snapshots, w->n_antennas, n);
}

void bl_whiten_runs(const bl_spatial_whitener *w, bl_cf32 *runs, int n)
{
    const int m = w->n_antennas;
    for (int a = 0; a < m; a++) {
        for (int b = 0; b < a; b++)
            bl_add_scaled(runs + a * n, runs + b * n, -w->factor[b * m + a], n);
        bl_scale(runs + a * n, 1 / crealf(w->factor[a * (m + 1)]), n);
    }
}

void bl_whiten_strided(const bl_spatial_whitener *w, bl_cf32 *snapshots, int stride, int n)
{
    const int m = w->n_antennas;
    for (int i = 0; i < n; i++) {
        bl_cf32 *x = snapshots + i * m * stride;
        for (int a = 0; a < m; a++) {
            bl_cf32 y = x[a * stride];
            for (int b = 0; b < a; b++)
                y -= w->factor[b * m + a] * x[b * stride];
            x[a * stride] = y / crealf(w->factor[a * (m + 1)]);
        }
    }
}
