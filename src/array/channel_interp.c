/* Noise, carrier offset and Wiener interpolation from pilot symbols. See channel_interp.h. */
#include "array/channel_interp.h"

#include "array/covariance.h"
#include "core/numeric.h"

#include <stdlib.h>
#include <string.h>

/*
 * A noise power is averaged over NOISE_CELLS cells, which leaves an error of 1 / sqrt(40), or 0.7
 * dB. The risk of a width is summed over RISK_CELLS. Empirical: more costs time.
 */
enum { NOISE_CELLS = 40, RISK_CELLS = 400 };

/* Each about doubles the width before. The search stops when the risk rises. */
static const int half_widths[] = {1, 3, 7, 16};

/*
 * A symbol's noise level starts from this many cells at the mean. With fewer bins than NOISE_CELLS,
 * each neighbour in time counts by the share. Empirical: more steadies the LLRs, and less follows a
 * fading interferer.
 */
static const float n_prior_cells = 3, neighbour_share = 0.5f;

/*
 * The share of the predicted noise that is taken off the pilots' decorrelation, before the rest
 * counts as Doppler. Empirical: below 1, it errs towards a wider filter, which costs less than one
 * too narrow.
 */
static const double noise_discount = 0.7;

/*
 * The Wiener filter's band edge, in turns for each slot, from the rms Doppler spread. A frame shows
 * few of the rays, so it allows for more than it seems to have:
 *
 *   edge = min(slow_factor * spread + slow_margin, clamp(fast_factor * spread, least, most))
 *
 * A flat spectrum ends at 1.73 times its spread. The profile's Doppler limit is 0.05, and the
 * pilots' Nyquist limit 0.125. Within those bounds, the values are empirical.
 */
static const double slow_factor = 3, slow_margin_turns = 0.005;
static const double fast_factor = 1.9, least_fast_turns = 0.07, most_fast_turns = 0.11;

/* The least noise against the signal, -50 dB, which keeps the normal equations well conditioned. */
static const double min_ridge = 1e-5;

void bl_channel_interp_init(bl_channel_interp *f, bl_arena *arena, int n_branches, int n,
                            int max_pilots, const float *index)
{
    const int size = max_pilots * 2 * n_branches * n;
    *f = (bl_channel_interp){.kernels = bl_kernels_get(),
                             .n_branches = n_branches,
                             .n = n,
                             .index = index,
                             .slots = BL_NEW(arena, int, max_pilots),
                             .pilots = BL_NEW(arena, float, size + BL_SLOPE_LAG),
                             .noises = BL_NEW(arena, float, size),
                             .precision = BL_NEW(arena, float, (size_t)n_branches *n),
                             .levels = BL_NEW(arena, float, (size_t)max_pilots *n_branches)};
    for (int i = 0; i < BL_COUNT(f->planes); i++)
        f->planes[i] = BL_NEW(arena, float, 2 * n);
    for (int i = 0; i < BL_COUNT(f->rows); i++)
        f->rows[i] = BL_NEW(arena, float, n);
}

static float *plane_of(const bl_channel_interp *f, float *vectors, int pilot, int branch)
{
    return vectors + (pilot * f->n_branches + branch) * 2 * f->n;
}

/* The noise is a shape across the bins times a level in time, as an interferer that fades is. */
static void measure_noise(bl_channel_interp *f, int branch, const float *used, const float *inner)
{
    const bl_kernels *kernels = f->kernels;
    const int n = f->n, half_width = bl_half_width_for(NOISE_CELLS, f->n_pilots);
    float taps[BL_MAX_HALF_WIDTH + 1], *precision = f->precision + branch * n;
    float *power = f->rows[0], *sum = f->rows[1], *count = f->rows[2];
    memset(sum, 0, n * sizeof *sum);
    for (int p = 0; p < f->n_pilots; p++) {
        kernels->norm(power, plane_of(f, f->noises, p, branch), 1, n);
        kernels->scale_add(sum, power, 1 / (float)f->n_pilots, sum, n);
    }
    bl_smoothing_taps(taps, half_width);
    kernels->smooth(power, sum, taps, half_width, 1, n);
    kernels->smooth(count, inner, taps, half_width, 1, n);
    for (int k = 0; k < n; k++)
        precision[k] = used[k] * count[k] / (power[k] + BL_MIN_NOISE * count[k] + 1e-20f);

    /* With few bins, a level leans on the mean and on its neighbours. */
    const float n_inner = kernels->dot_rows(inner, inner, n);
    const float sharing = n_inner < NOISE_CELLS ? neighbour_share : 0;
    float before = n_inner, here = 0;
    for (int p = -1; p < f->n_pilots; p++) {
        float after = n_inner;
        if (p + 1 < f->n_pilots) {
            kernels->norm(power, plane_of(f, f->noises, p + 1, branch), 1, n);
            after = kernels->dot_rows(power, precision, n);
        }
        if (p >= 0) {
            f->levels[p * f->n_branches + branch] =
                (here + sharing * (before + after) + n_prior_cells) /
                (n_inner * (1 + 2 * sharing) + n_prior_cells);
            before = here;
        }
        here = after;
    }
}

static float measure_slope(const bl_channel_interp *f)
{
    const int n = f->n;
    float *weighted = f->planes[0];
    bl_cf32 sum = 0;
    for (int p = 0; p < f->n_pilots; p++) {
        for (int b = 0; b < f->n_branches; b++) {
            const float *pilots = plane_of(f, f->pilots, p, b);
            f->kernels->scale_rows(weighted, pilots, f->precision + b * n, 2, n);
            memset(weighted + n - BL_SLOPE_LAG, 0, BL_SLOPE_LAG * sizeof(float));
            memset(weighted + 2 * n - BL_SLOPE_LAG, 0, BL_SLOPE_LAG * sizeof(float));
            sum += f->kernels->dot(pilots + BL_SLOPE_LAG, weighted, n, n);
        }
    }
    return (float)bl_turns(sum) / BL_SLOPE_LAG;
}

/* Each pilot symbol against the one before, summed by how many slots apart they are. */
typedef struct {
    bl_cf32 sums[BL_PILOT_SPACING + 1];
    double energies[BL_PILOT_SPACING + 1], tilt, spread;
} lags;

static lags correlate(const bl_channel_interp *f)
{
    lags l = {0};
    for (int p = 1; p < f->n_pilots; p++) {
        const int lag = f->slots[p] - f->slots[p - 1];
        for (int b = 0; b < f->n_branches; b++) {
            bl_ramp_sums s;
            f->kernels->ramp_sums(&s, plane_of(f, f->pilots, p, b),
                                  plane_of(f, f->pilots, p - 1, b), f->precision + b * f->n,
                                  f->index, 0, 0, f->n);
            const float magnitude = sqrtf(bl_power(s.c));
            if (!isnormal(magnitude))
                continue;
            l.sums[lag] += s.c;
            l.energies[lag] += (s.e + s.received) / 2;
            l.tilt += (double)lag * cimagf(s.kc * conjf(s.c / magnitude));
            l.spread += lag * lag * (s.kke - (double)s.ke * s.ke / s.e);
        }
    }
    return l;
}

/* Pilots four slots apart leave four candidates. Nearer pairs and the expected value choose. */
static void measure_carrier(bl_channel_interp *f, double expected_turns)
{
    enum {
        N_GUESSES = 32
    }; /* 8 for each candidate, so that the nearest is refined without a wrap */
    const lags l = correlate(f);
    double pull = 0, best_score = -INFINITY;
    for (int lag = 1; lag <= BL_PILOT_SPACING; lag++)
        pull += 2 * cabsf(l.sums[lag]) / (float)f->n_pilots;
    f->turns_per_slot = expected_turns;
    for (int guess = -N_GUESSES / 2; guess < N_GUESSES / 2; guess++) {
        const double turns = expected_turns + (double)guess / N_GUESSES;
        double score = pull * cos(2 * BL_PI * guess / N_GUESSES), error = 0, weight = 1e-30;
        for (int lag = 1; lag <= BL_PILOT_SPACING; lag++) {
            const bl_cf32 left = l.sums[lag] * bl_phasor(-turns * lag);
            score += crealf(left);
            error += (double)lag * cabsf(left) * bl_turns(left);
            weight += (double)(lag * lag) * cabsf(left);
        }
        if (score > best_score) {
            best_score = score;
            f->turns_per_slot = turns + error / weight;
        }
    }
    f->slope_per_slot = l.spread > 0 ? l.tilt / l.spread / (2 * BL_PI) : 0;
}

void bl_channel_interp_measure(bl_channel_interp *f, const float *used, const float *inner,
                               double expected_turns)
{
    for (int b = 0; b < f->n_branches; b++)
        measure_noise(f, b, used, inner);
    f->slope = measure_slope(f);
    measure_carrier(f, expected_turns);
    for (int p = 0; p < f->n_pilots; p++) {
        const float phase = (float)bl_wrap_turns(f->turns_per_slot * f->slots[p]);
        for (int b = 0; b < f->n_branches; b++) {
            float *plane = plane_of(f, f->pilots, p, b);
            f->kernels->turn(plane, plane, -phase - f->slope * f->index[0], -f->slope, 1, f->n);
        }
    }
}

typedef struct {
    int half_width;
    float taps[BL_MAX_HALF_WIDTH + 1], n_free;
} smoother;

/* Leaves the reciprocal of the taps' weight in rows[0]. */
static smoother make_smoother(const bl_channel_interp *f, const float *precision, int half_width)
{
    smoother s = {.half_width = half_width};
    float *reciprocal = f->rows[0];
    bl_smoothing_taps(s.taps, half_width);
    f->kernels->smooth(reciprocal, precision, s.taps, half_width, 1, f->n);
    for (int k = 0; k < f->n; k++)
        reciprocal[k] = precision[k] > 0 ? 1 / reciprocal[k] : 0;
    s.n_free = f->kernels->dot_rows(reciprocal, precision, f->n);
    return s;
}

static void smooth_plane(const bl_channel_interp *f, const smoother *s, const float *precision,
                         float *out, const float *plane)
{
    f->kernels->scale_rows(f->planes[0], plane, precision, 2, f->n);
    f->kernels->smooth(out, f->planes[0], s->taps, s->half_width, 2, f->n);
    f->kernels->scale_rows(out, out, f->rows[0], 2, f->n);
}

/* Stein's unbiased estimate, up to a constant, on a sample of the pilot symbols. */
static float risk_of(const bl_channel_interp *f, int branch, int half_width)
{
    const float *precision = f->precision + branch * f->n;
    const smoother s = make_smoother(f, precision, half_width);
    const int stride = BL_MAX(f->n_pilots * f->n / RISK_CELLS, 1);
    float risk = 0, *change = f->planes[1];
    for (int p = 0; p < f->n_pilots; p += stride) {
        const float *pilots = plane_of(f, f->pilots, p, branch);
        smooth_plane(f, &s, precision, change, pilots);
        f->kernels->scale_add(change, change, -1, pilots, 2 * f->n);
        f->kernels->norm(f->rows[1], change, 1, f->n);
        risk += f->kernels->dot_rows(f->rows[1], precision, f->n) /
                    f->levels[p * f->n_branches + branch] +
                2 * s.n_free;
    }
    return risk;
}

/* Returns the noise that is left, summed over the bins, against each bin's own. */
static float smooth_branch(bl_channel_interp *f, int branch)
{
    int best = 0;
    float best_risk = risk_of(f, branch, 0);
    for (int i = 0; i < BL_COUNT(half_widths) && half_widths[i] < 2 * f->n; i++) {
        const float risk = risk_of(f, branch, half_widths[i]);
        if (!(risk < best_risk))
            break;
        best_risk = risk;
        best = half_widths[i];
    }
    const float *precision = f->precision + branch * f->n;
    const smoother s = make_smoother(f, precision, best);
    for (int p = 0; p < f->n_pilots; p++)
        smooth_plane(f, &s, precision, plane_of(f, f->pilots, p, branch),
                     plane_of(f, f->pilots, p, branch));
    return s.n_free;
}

void bl_channel_interp_smooth(bl_channel_interp *f)
{
    double noise = 0, energy = 1e-30, lost = 0, weight = 1e-30;
    for (int b = 0; b < f->n_branches; b++)
        noise += smooth_branch(f, b);
    /* For a small spread, the correlation falls by (2 pi spread lag)^2 / 2. */
    const lags l = correlate(f);
    for (int lag = 1; lag <= BL_PILOT_SPACING; lag++) {
        energy += l.energies[lag];
        lost += l.energies[lag] - cabsf(l.sums[lag]);
        weight += l.energies[lag] * lag * lag;
    }
    noise *= f->n_pilots - 1;
    /* The Doppler spread for each slot, as a root mean square. */
    const double spread_turns =
        sqrt(2 * BL_MAX(lost - noise_discount * noise, 0) / weight) / (2 * BL_PI);
    f->ridge = BL_MIN(noise / energy, 1) + min_ridge;

    const double fast_turns =
        BL_CLAMP(fast_factor * spread_turns, least_fast_turns, most_fast_turns);
    const double edge_turns = BL_MIN(slow_factor * spread_turns + slow_margin_turns, fast_turns);
    f->correlation[0] = 1;
    for (int lag = 1; lag < BL_COUNT(f->correlation); lag++)
        f->correlation[lag] = sin(2 * BL_PI * edge_turns * lag) / (2 * BL_PI * edge_turns * lag);
}

int bl_channel_interp_pilot_before(const bl_channel_interp *f, int slot)
{
    int p = 0;
    while (p + 2 < f->n_pilots && f->slots[p + 1] < slot)
        p++;
    return p;
}

/* The normal equations are positive definite, so elimination needs no pivoting. */
static void wiener_taps(const bl_channel_interp *f, int slot, int first, int count, double *taps)
{
    double a[BL_INTERP_TAPS][BL_INTERP_TAPS] = {0};
    const int *slots = f->slots + first;
    for (int i = 0; i < count; i++) {
        for (int j = 0; j < count; j++)
            a[i][j] = f->correlation[abs(slots[i] - slots[j])];
        for (int b = 0; b < f->n_branches; b++)
            a[i][i] += f->ridge * f->levels[(first + i) * f->n_branches + b] / f->n_branches;
        taps[i] = f->correlation[abs(slots[i] - slot)];
    }
    for (int k = 0; k < count; k++) {
        for (int i = k + 1; i < count; i++) {
            const double ratio = a[i][k] / a[k][k];
            for (int j = k; j < count; j++)
                a[i][j] -= ratio * a[k][j];
            taps[i] -= ratio * taps[k];
        }
    }
    for (int i = count - 1; i >= 0; i--) {
        for (int j = i + 1; j < count; j++)
            taps[i] -= a[i][j] * taps[j];
        taps[i] /= a[i][i];
    }
}

void bl_channel_interp_channel(const bl_channel_interp *f, int slot, float *channel)
{
    const int count = BL_MIN(f->n_pilots, BL_INTERP_TAPS), size = 2 * f->n_branches * f->n;
    const int centred = bl_channel_interp_pilot_before(f, slot) + 1 - count / 2;
    const int first = BL_CLAMP(centred, 0, f->n_pilots - count);
    double taps[BL_INTERP_TAPS];
    wiener_taps(f, slot, first, count, taps);
    for (int i = 0; i < count; i++)
        f->kernels->scale_add(channel, f->pilots + (first + i) * size, (float)taps[i],
                              i ? channel : NULL, size);
}

void bl_channel_interp_precision(const bl_channel_interp *f, int slot, float *precision)
{
    const int p = bl_channel_interp_pilot_before(f, slot);
    const float share = (float)(slot - f->slots[p]) / (float)(f->slots[p + 1] - f->slots[p]);
    for (int b = 0; b < f->n_branches; b++) {
        const float *levels = f->levels + p * f->n_branches + b;
        const float level = (1 - share) * levels[0] + share * levels[f->n_branches];
        f->kernels->scale_add(precision + b * f->n, f->precision + b * f->n, 1 / level, NULL, f->n);
    }
}
