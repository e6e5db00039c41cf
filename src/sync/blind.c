/* The power-law carrier loop, after Zong. blind.h has the formulas and the source. */
#include "sync/blind.h"

#include "core/numeric.h"

/*
 * Cells below -17 dB are left out, and those above 40 dB count as that. These are numerical limits:
 * beyond them a cell adds nothing, and its eighth-order terms could overflow.
 */
static const float min_sinr = 0.02f, max_sinr = 1e4f;

/*
 * The jitter allowed in the loop, as a share of the angle between two points that look alike. A
 * cycle slip takes half that angle, which is ten times this.
 */
static const double jitter_share = 0.05;

/*
 * Empirical limits on the step: the loop settles within 33 symbols, and stays well below the 2 at
 * which it turns unstable.
 */
static const double min_step = 0.03, max_step = 0.7;

/* drift_step = step^2 / 3 gives the second-order loop a damping factor of sqrt(3) / 2. */
static const double drift_step_divisor = 3;

/*
 * Another phase replaces the present one only if it leaves less than this share of the squared
 * error. Empirical: nearer 1, noise moves a phase that was right.
 */
static const float switch_margin = 0.7f;

void bl_blind_init(bl_blind *b, bl_arena *arena, int n_bins)
{
    *b = (bl_blind){.kernels = bl_kernels_get(),
                    .n = n_bins,
                    .mean = BL_NEW(arena, float, 2 * n_bins),
                    .weight = BL_NEW(arena, float, n_bins),
                    .powers = BL_NEW(arena, float, 2 * n_bins)};
}

/* Means over a constellation's points s. */
typedef struct {
    float power, across; /* of s^exponent, and of the square of its imaginary part */
    float energy[5];     /* of |s|^2i */
} moments;

static moments moments_of(const bl_mapper *mapper)
{
    if (mapper->bits_per_cell == 1)
        return (moments){1, 0, {1, 1, 1, 1, 1}};
    const int n_levels = 1 << mapper->bits_per_cell / 2;
    const float share = 4 / (float)(n_levels * n_levels);
    moments m = {0};
    for (int i = 1; i < n_levels; i += 2)
        for (int q = 1; q < n_levels; q += 2) {
            const bl_cf32 s = CMPLXF(i, q) * mapper->unit, power = s * s * s * s;
            m.power += share * crealf(power);
            m.across += share * cimagf(power) * cimagf(power);
            float term = share;
            for (int j = 0; j < BL_COUNT(m.energy); j++, term *= bl_power(s))
                m.energy[j] += term;
        }
    return m;
}

void bl_blind_start(bl_blind *b, const bl_mapper *mapper, const float *sinr, double turns,
                    double drift_turns)
{
    const moments m = moments_of(mapper);
    const float *e = m.energy;
    b->exponent = mapper->bits_per_cell == 1 ? 2 : 4;
    b->turns = turns;
    b->drift_turns = drift_turns;
    b->expected = 0;
    for (int k = 0; k < b->n; k++) {
        const bool counts = mapper->data_mask[k] > 0 && sinr[k] > min_sinr;
        const float v = counts ? 1 / BL_MIN(sinr[k], max_sinr) : 1;
        /* What Gaussian noise of variance v adds to the mean of |z|^(2 exponent). */
        const float noise = b->exponent == 2
                                ? v * (4 + 2 * v)
                                : v * (16 * e[3] + v * (72 * e[2] + v * (96 * e[1] + 24 * v)));
        b->mean[k] = counts ? m.power : 0;
        b->weight[k] = counts ? 1 / (m.across + noise / 2) : 0;
        b->expected += b->weight[k] * (e[b->exponent] + noise);
    }
}

bl_track_reading bl_blind_read(bl_blind *b, const float *plane, const float *k, double phase,
                               double slope)
{
    const int n = b->n, p = b->exponent;
    for (int i = 0; i < n; i++) {
        bl_cf32 z = b->weight[i] > 0 ? CMPLXF(plane[i], plane[n + i]) : 0;
        z *= z;
        z = p == 4 ? z * z : z;
        b->powers[i] = crealf(z);
        b->powers[n + i] = cimagf(z);
    }
    bl_ramp_sums s;
    b->kernels->ramp_sums(&s, b->powers, b->mean, b->weight, k, (float)bl_wrap_turns(p * phase),
                          (float)(p * slope), n);
    if (!isnormal(bl_power(s.c)) || !isfinite(s.received + bl_power(s.kc)))
        return (bl_track_reading){.variance = BL_NO_READING_VARIANCE,
                                  .slope_variance = BL_NO_READING_VARIANCE};

    const double turn = 2 * BL_PI * p, centre = s.ke / s.e;
    const double spread = BL_MAX(s.kke - centre * s.ke, BL_MIN_BIN_VARIANCE * s.e);
    /* A symbol that is stronger than its SINR promises was hit by something: trust it less. */
    const double noise = BL_MAX(1, s.received / b->expected - 1);
    /* Taken about the mean's own direction and size, so that a gain error does not scale it. */
    const double tilt = cimagf(s.kc * conjf(s.c)) / cabsf(s.c) / BL_MAX(cabsf(s.c) / s.e, 1);
    return (bl_track_reading){.phase = bl_turns(s.c) / p,
                              .variance = noise / (s.e * turn * turn),
                              .centre = centre,
                              .slope = tilt / spread / turn,
                              .slope_variance = noise / (spread * turn * turn)};
}

void bl_blind_adapt(bl_blind *b, double error_turns, double step, double drift_step)
{
    b->drift_turns += drift_step * error_turns;
    b->turns += step * error_turns + b->drift_turns;
}

void bl_blind_follow(bl_blind *b, const bl_track_reading *reading)
{
    const double jitter_turns = jitter_share / b->exponent;
    const double step =
        BL_CLAMP(jitter_turns * jitter_turns / reading->variance, min_step, max_step);
    bl_blind_adapt(b, reading->phase, step, step * step / drift_step_divisor);
}

void bl_blind_search(bl_blind *b, const bl_mapper *mapper, const float *sinr, float *plane)
{
    /* Neighbouring tries move a point of mean power by half its distance from a boundary. */
    static const float tries[] = {0, -1, 1, -2, 2, -3, 3};
    const float gap_turns = mapper->unit / (float)(4 * BL_PI);
    float least = INFINITY, best_turns = 0;
    for (int i = 0; i < BL_COUNT(tries); i++) {
        b->kernels->turn(b->powers, plane, tries[i] * gap_turns, 0, 1, b->n);
        bl_mapper_error(mapper, b->powers, b->powers);
        const float misfit = b->kernels->dot_rows(b->powers, sinr, b->n) * (i ? 1 : switch_margin);
        if (misfit < least) {
            least = misfit;
            best_turns = tries[i] * gap_turns;
        }
        if (least < (float)b->n)
            break; /* noise explains that much */
    }
    b->kernels->turn(plane, plane, best_turns, 0, 1, b->n);
}

void bl_blind_slice(const bl_mapper *mapper, float *plane)
{
    const float n_positive = (float)(1 << (mapper->bits_per_cell / 2 - 1));
    const float per_gap = 0.5f / mapper->unit;
    for (int axis = 0; axis < 2; axis++, plane += mapper->n_bins)
        for (int k = 0; k < mapper->n_bins; k++) {
            const float gaps = fabsf(plane[k]) * per_gap;
            const int level = (int)(gaps < n_positive ? gaps : n_positive - 1);
            plane[k] =
                copysignf((float)(2 * level + 1) * mapper->unit, plane[k]) * mapper->data_mask[k];
        }
}
