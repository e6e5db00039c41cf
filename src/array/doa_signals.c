#include "array/doa_signals.h"

#include "array/doa_confidence.h"
#include "core/numeric.h"

#include <stdlib.h>
#include <string.h>

enum { N = BL_SPATIAL_BINS, MAX = BL_MAX_ANTENNAS, MAX_FOUND = 2 * N * MAX };

/* What no single bin shows is sought in groups of bins, so many times wider at each step. */
enum { WIDTH_STEP = 4 };

/* The band's two ends alias into each other, so that no delay can be undone there. */
enum { EDGE_BINS = 3 };

/* A channel is not cut finer than the main lobe of Hann's window. */
enum { MIN_PART_BINS = 3 };

/*
 * A cut must gain this in the logarithm of the determinant, and is only tried where a confidence is
 * lower than the second. Both are empirical: echoes change a covariance with frequency too.
 */
static const double min_cut_gain = 0.3, sure_confidence = 0.9;

/* A further source that fits no better is the channels' unequal noise. Empirical. */
static const double chance_confidence = 0.3;

/* Two signals are one if their bearings and bands are this close. Empirical: it bridges a fade. */
static const double same_bearing_deg = 2.5, same_band_cycles = 6.0 / N;

/*
 * A mixer's image lies at the opposite frequency, 30 dB down or more. Anything 60 dB below the
 * strongest signal is likelier a spur than a source.
 */
static const double max_image_share = 1e-3, min_share = 1e-6;

/* Bins this far below a signal's peak do not count for its band. They are mostly noise. */
static const double min_band_share = 0.03;

static const double hann_variance_bins = 1.0 / 3;

void bl_signal_finder_init(bl_signal_finder *x, bl_arena *arena,
                           const bl_signal_finder_config *config)
{
    const int m = config->array->geometry.n_elements * config->array->geometry.n_subarrays;
    *x = (bl_signal_finder){.config = *config,
                            .m = m,
                            .bins = BL_NEW(arena, bl_cf64, (size_t)N * m * m),
                            .found = BL_NEW(arena, bl_signal, MAX_FOUND)};
}

static double cycles_at(double index)
{
    return index / N - 0.5;
}

static bool is_in_band(const bl_signal_finder *x, int index)
{
    return index >= EDGE_BINS && index <= N - EDGE_BINS &&
           cycles_at(index + 0.5) > x->config.low_cycles &&
           cycles_at(index - 0.5) < x->config.high_cycles;
}

static const bl_cf64 *covariance_at(const bl_signal_finder *x, int index)
{
    return x->bins + (size_t)index * x->m * x->m;
}

/* Sums the bins that are occupied, or else those that are not, and counts them. */
static int pool(const bl_signal_finder *x, int from, int to, bool occupied, bl_cf64 *r)
{
    int count = 0;
    memset(r, 0, (size_t)x->m * x->m * sizeof *r);
    for (int k = from; k < to; k++) {
        if (x->occupied[k] != occupied || !is_in_band(x, k))
            continue;
        for (int i = 0; i < x->m * x->m; i++)
            r[i] += covariance_at(x, k)[i];
        count++;
    }
    return count;
}

static void mark_occupied(bl_signal_finder *x)
{
    bl_cf64 r[MAX * MAX];
    memset(x->occupied, 0, sizeof x->occupied);
    for (int width = 1; width <= N; width *= WIDTH_STEP) {
        for (int from = 0; from < N; from += width) {
            uint64_t n_windows = UINT64_MAX;
            for (int k = from; k < from + width; k++)
                n_windows = x->occupied[k] ? n_windows : BL_MIN(n_windows, x->n_windows[k]);
            const int count = pool(x, from, from + width, false, r);
            if (bl_is_coherent(&x->config.array->geometry, r, count, n_windows))
                for (int k = from; k < from + width; k++)
                    x->occupied[k] = is_in_band(x, k);
        }
    }
}

static void measure_band(const bl_signal_finder *x, int from, int to, const bl_cf64 *beam,
                         bl_signal *signal)
{
    const int m = x->m, n = x->config.array->geometry.n_elements;
    double powers[N] = {0}, most = 0, sum = 1e-300, first = 0, second = 0;
    for (int k = from; k < to; k++) {
        const bl_cf64 *r = covariance_at(x, k);
        /* Noise lies on the diagonal alone, so that is left out. */
        for (int j = 0; x->occupied[k] && j < m; j++)
            for (int i = j - j % n; i < j; i++)
                powers[k] += creal(conj(beam[i % n]) * r[j * m + i] * beam[j % n]);
        most = fmax(most, powers[k]);
    }
    for (int k = from; k < to; k++) {
        const double weight = most > 0 ? (powers[k] > min_band_share * most) * powers[k] : 1;
        sum += weight;
        first += weight * k;
        second += weight * k * k;
    }
    const double variance = second / sum - pow(first / sum, 2) - hann_variance_bins;
    signal->centre_cycles = cycles_at(first / sum);
    signal->width_cycles = fmin(sqrt(12 * fmax(variance, 0)) / N, 1);
}

/* Appends the signals of the bins taken as one. Returns their least confidence. */
static double find_in(bl_signal_finder *x, int from, int to)
{
    const bl_signal_finder_config *c = &x->config;
    bl_cf64 r[MAX * MAX], beam[MAX];
    bl_bearing bearings[MAX];
    pool(x, from, to, true, r);
    const int n = bl_find_directions(&c->array->geometry, r, c->method, c->n_sources, bearings);
    double least = n > 0;
    for (int b = 0; b < n; b++) {
        if (b && !c->n_sources && bearings[b].confidence < chance_confidence)
            continue;
        bl_signal *signal = &x->found[x->n_found++];
        signal->bearing = bearings[b];
        bl_zero_forcing_beam(&c->array->geometry, c->array->geometry.n_elements, bearings, n, b,
                             beam);
        measure_band(x, from, to, beam, signal);
        least = fmin(least, bearings[b].confidence);
    }
    return least;
}

/* Of the mean of n_bins, times their count. It spoils r. */
static double log_determinant(bl_cf64 *r, int m, int n_bins)
{
    double trace = 1e-300, sum = 0;
    for (int i = 0; i < m; i++)
        trace += creal(r[i * (m + 1)]);
    bl_precise_factor(r, m, min_share * trace);
    for (int i = 0; i < m; i++)
        sum += 2 * log(creal(r[i * (m + 1)])) - log(n_bins);
    return n_bins * sum;
}

/* Returns where, or 0 if no cut is worth it. */
static int best_cut(const bl_signal_finder *x, int from, int to)
{
    const int m = x->m;
    bl_cf64 all[MAX * MAX], lower[MAX * MAX] = {0}, parts[2][MAX * MAX];
    pool(x, from, to, true, all);
    memcpy(parts[0], all, (size_t)m * m * sizeof *all);
    double least = log_determinant(parts[0], m, to - from) - min_cut_gain * (to - from);
    int best = 0;
    for (int cut = from + 1; cut + MIN_PART_BINS <= to; cut++) {
        for (int i = 0; i < m * m; i++) {
            parts[0][i] = lower[i] += covariance_at(x, cut - 1)[i];
            parts[1][i] = all[i] - lower[i];
        }
        const double cost =
            log_determinant(parts[0], m, cut - from) + log_determinant(parts[1], m, to - cut);
        if (cut >= from + MIN_PART_BINS && cost < least) {
            least = cost;
            best = cut;
        }
    }
    return best;
}

static double mean_confidence(const bl_signal *signals, int count)
{
    double sum = 0, power = 1e-300;
    for (int i = 0; i < count; i++) {
        sum += signals[i].bearing.confidence * signals[i].bearing.power;
        power += signals[i].bearing.power;
    }
    return sum / power;
}

/* NOLINTNEXTLINE(misc-no-recursion): each level has MIN_PART_BINS fewer */
static void find_in_channel(bl_signal_finder *x, int from, int to)
{
    const int first = x->n_found;
    const double least = find_in(x, from, to);
    const int n_whole = x->n_found - first;
    /* With a full load, any bearings fit. */
    const bool is_full = n_whole > 1 && n_whole == x->config.array->geometry.n_elements - 1;
    const int cut = least < sure_confidence || is_full ? best_cut(x, from, to) : 0;
    if (!cut)
        return;
    find_in_channel(x, from, cut);
    find_in_channel(x, cut, to);
    bl_signal *whole = x->found + first, *parts = whole + n_whole;
    const int n_parts = x->n_found - first - n_whole;
    const double needed = fmin(mean_confidence(whole, n_whole), is_full ? sure_confidence : 1);
    const bool are_better = mean_confidence(parts, n_parts) > fmax(needed, BL_DOUBTFUL_CONFIDENCE);
    if (are_better)
        memmove(whole, parts, n_parts * sizeof *parts);
    x->n_found = first + (are_better ? n_parts : n_whole);
}

bool bl_bands_meet(const bl_signal *a, const bl_signal *b, double gap_cycles)
{
    return fabs(a->centre_cycles - b->centre_cycles) <=
           (a->width_cycles + b->width_cycles) / 2 + gap_cycles;
}

static int strongest_first(const void *a, const void *b)
{
    const double first = ((const bl_signal *)a)->bearing.power,
                 second = ((const bl_signal *)b)->bearing.power;
    return (first < second) - (first > second);
}

static bool is_same_source(const bl_signal *a, const bl_signal *b)
{
    return fabs(remainder(a->bearing.degrees - b->bearing.degrees, 360)) < same_bearing_deg &&
           bl_bands_meet(a, b, same_band_cycles + fmax(a->width_cycles, b->width_cycles) / 2);
}

/* Powers add up, and so do the moments of their spectra. */
static void absorb(bl_signal *a, const bl_signal *b)
{
    const double share = b->bearing.power / (a->bearing.power + b->bearing.power + 1e-300);
    const double apart = b->centre_cycles - a->centre_cycles;
    a->width_cycles =
        fmin(sqrt((1 - share) * pow(a->width_cycles, 2) + share * pow(b->width_cycles, 2) +
                  12 * share * (1 - share) * apart * apart),
             1);
    a->centre_cycles += share * apart;
    a->bearing.degrees += share * remainder(b->bearing.degrees - a->bearing.degrees, 360);
    a->bearing.confidence += share * (b->bearing.confidence - a->bearing.confidence);
    a->bearing.power += b->bearing.power;
}

static void merge_neighbours(bl_signal_finder *x)
{
    qsort(x->found, x->n_found, sizeof *x->found, strongest_first);
    for (int a = 0; a < x->n_found; a++) {
        for (int b = a + 1; b < x->n_found; b++) {
            if (!is_same_source(&x->found[a], &x->found[b]))
                continue;
            absorb(&x->found[a], &x->found[b]);
            memmove(x->found + b, x->found + b + 1, (--x->n_found - b) * sizeof *x->found);
            b = a; /* its band has grown */
        }
    }
    qsort(x->found, x->n_found, sizeof *x->found, strongest_first);
}

static bool is_spur(const bl_signal *signal, const bl_signal *stronger, int n_stronger)
{
    bl_signal mirrored = *signal;
    mirrored.centre_cycles *= -1;
    for (const bl_signal *s = stronger; s < stronger + n_stronger; s++)
        if (signal->bearing.power <
            (bl_bands_meet(&mirrored, s, 1.0 / N) ? max_image_share : min_share) * s->bearing.power)
            return true;
    return false;
}

int bl_find_signals(bl_signal_finder *x, const bl_signal_map *map,
                    bl_signal signals[BL_MAX_SIGNALS])
{
    for (int k = 0; k < N; k++)
        x->n_windows[k] = bl_signal_map_at(map, (k + N / 2) % N, x->bins + (size_t)k * x->m * x->m);
    mark_occupied(x);
    x->n_found = 0;
    if (x->config.n_sources) {
        const bool is_empty = !memchr(x->occupied, true, sizeof x->occupied);
        for (int k = 0; is_empty && k < N; k++)
            x->occupied[k] = is_in_band(x, k);
        find_in(x, 0, N);
        memcpy(signals, x->found, x->n_found * sizeof *signals);
        return x->n_found;
    }
    for (int from = 0, to = 0; from < N; from = to + 1) {
        for (to = from; to < N && x->occupied[to];)
            to++;
        if (to > from)
            find_in_channel(x, from, to);
    }
    merge_neighbours(x);
    int count = 0;
    for (int i = 0; i < x->n_found && count < BL_MAX_SIGNALS; i++)
        if (!is_spur(&x->found[i], signals, count))
            signals[count++] = x->found[i];
    return count;
}
