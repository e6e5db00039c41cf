#include "array/signal_map.h"

#include "core/numeric.h"
#include "dsp/cfar.h"

#include <string.h>

enum { N = BL_SPATIAL_BINS, N_GROUPS = N / BL_BURST_BINS };

/* Noise passes with Q(6.5) = 4e-11, which at 20 MS/s is once in a day of batches. */
static const float coherence_sigmas = 6.5f;

/*
 * However long one listens, a correlation of less than this over the count of elements is taken for
 * crosstalk. Empirical: it is below what lifts an eigenvalue by 3 dB.
 */
static const double min_correlation = 0.5;

/* Bursts stand for a bin if they are this much stronger than its mean. Empirical. */
static const double min_burst_rise = 1.4;

void bl_signal_map_init(bl_signal_map *map, bl_arena *arena, const bl_array *array)
{
    const int m = array->geometry.n_elements * array->geometry.n_subarrays;
    *map = (bl_signal_map){.array = array,
                           .m = m,
                           .steady = BL_NEW(arena, double, (size_t)m *m *N),
                           .bursts = BL_NEW(arena, double, (size_t)m *m *N)};
}

void bl_signal_map_clear(bl_signal_map *map)
{
    map->n_windows = 0;
    memset(map->n_burst_windows, 0, sizeof map->n_burst_windows);
    memset(map->steady, 0, (size_t)map->m * map->m * N * sizeof *map->steady);
    memset(map->bursts, 0, (size_t)map->m * map->m * N * sizeof *map->bursts);
}

static int n_pairs(const bl_geometry *g)
{
    return g->n_subarrays * g->n_elements * (g->n_elements - 1) / 2;
}

static double coherence_threshold(const bl_geometry *g, int n_bins, uint64_t n_windows)
{
    /* Hann's window correlates neighbouring bins by 2/3, and the next ones by 1/6. */
    const double shared =
        1 + 2 * (BL_MAX(n_bins - 1, 0) * 4.0 / 9 + BL_MAX(n_bins - 2, 0) / 36.0) / n_bins;
    const double n_snapshots = (double)n_windows * n_bins / shared;
    return fmax(bl_cfar_factor((float)n_pairs(g), coherence_sigmas) / n_snapshots,
                pow(min_correlation / g->n_elements, 2));
}

static double coherence(const bl_geometry *g, const bl_cf64 *r)
{
    const int m = g->n_elements * g->n_subarrays;
    double sum = 0;
    for (int i = 0; i < m; i++) {
        for (int j = i - i % g->n_elements; j < i; j++) {
            const bl_cf64 x = r[j * m + i];
            const double both = creal(r[i * (m + 1)]) * creal(r[j * (m + 1)]);
            sum += both > 0 ? (creal(x) * creal(x) + cimag(x) * cimag(x)) / both : 0;
        }
    }
    return sum / n_pairs(g);
}

bool bl_is_coherent(const bl_geometry *g, const bl_cf64 *r, int n_bins, uint64_t n_windows)
{
    return n_bins && n_windows && coherence(g, r) > coherence_threshold(g, n_bins, n_windows);
}

static double group_sum(const float *row)
{
    float sum = 0;
    for (int k = 0; k < BL_BURST_BINS; k++)
        sum += row[k];
    return sum;
}

void bl_signal_map_add_bursts(bl_signal_map *map, const bl_spatial_covariance *s)
{
    const bl_geometry *g = &map->array->geometry;
    const int m = map->m;
    if (!s->n_batch_windows)
        return;
    const double threshold = coherence_threshold(g, BL_BURST_BINS, s->n_batch_windows);
    bl_cf64 r[BL_MAX_ANTENNAS * BL_MAX_ANTENNAS];
    for (int group = 0, bin = 0; group < N_GROUPS; group++, bin += BL_BURST_BINS) {
        const float *batch = s->batch + bin;
        for (int i = 0; i < m; i++)
            for (int j = 0; j <= i; j++)
                r[j * m + i] =
                    CMPLX(group_sum(batch + (i * m + j) * N), group_sum(batch + (j * m + i) * N));
        if (!(coherence(g, r) > threshold))
            continue;
        map->n_burst_windows[group] += s->n_batch_windows;
        for (int entry = 0; entry < m * m; entry++)
            for (int k = 0; k < BL_BURST_BINS; k++)
                map->bursts[entry * N + bin + k] += batch[entry * N + k];
    }
}

void bl_signal_map_add_steady(bl_signal_map *map, const bl_spatial_covariance *s)
{
    const int m = map->m;
    for (int i = 0; i < m; i++) {
        for (int j = 0; j <= i; j++) {
            for (int bin = 0; bin < N; bin++) {
                const bl_cf64 sum = bl_spatial_covariance_at(s, i, j, bin) * (double)s->n_windows;
                map->steady[(i * m + j) * N + bin] += creal(sum);
                map->steady[(j * m + i) * N + bin] += cimag(sum);
            }
        }
    }
    map->n_windows += s->n_windows;
}

void bl_signal_map_merge(bl_signal_map *map, const bl_signal_map *more)
{
    for (int i = 0; i < map->m * map->m * N; i++) {
        map->steady[i] += more->steady[i];
        map->bursts[i] += more->bursts[i];
    }
    for (int group = 0; group < N_GROUPS; group++)
        map->n_burst_windows[group] += more->n_burst_windows[group];
    map->n_windows += more->n_windows;
}

static double group_power(const double *sums, int m, int group)
{
    double power = 0;
    for (int i = 0; i < m; i++)
        for (int k = 0; k < BL_BURST_BINS; k++)
            power += sums[i * (m + 1) * N + group * BL_BURST_BINS + k];
    return power;
}

uint64_t bl_signal_map_at(const bl_signal_map *map, int bin, bl_cf64 *r)
{
    const int m = map->m, group = bin / BL_BURST_BINS;
    const bool is_burst =
        group_power(map->bursts, m, group) * (double)map->n_windows >
        min_burst_rise * group_power(map->steady, m, group) * (double)map->n_burst_windows[group];
    const uint64_t n_windows = is_burst ? map->n_burst_windows[group] : map->n_windows;
    bl_cf64 undo[BL_MAX_ANTENNAS];
    bl_undo_chains(&map->array->chains, m, bin, undo);
    for (int j = 0; j < m; j++)
        for (int i = 0; i < m; i++)
            r[j * m + i] = undo[i] *
                           bl_spatial_entry(is_burst ? map->bursts : map->steady, m, i, j, bin) *
                           conj(undo[j]) / (double)BL_MAX(n_windows, 1);
    return n_windows;
}
