/* What the excerpt shows of the array's own faults, and of what limits its null. */
#include "diagnosis/inquiry.h"

#include "array/conditioner.h"
#include "core/numeric.h"
#include "dsp/linalg.h"

#include <stdlib.h>

enum { N_SAMPLES = 8192, MAX_LAG = 4, MAX_SKEW_STEPS = 8, MAX_ORDER = 24, MIN_SKEW = 64 };

/* Of the squared correlation between two antennas, where noise gives 1 / N_SAMPLES. Empirical. */
static const float min_coherence = 0.05f, mirrored_ratio = 10;

/*
 * A null is this deep only with fewer interferers than antennas. What is left in it counts as the
 * converter's within 4 dB of its rounding, and as phase noise if its power follows the
 * interferer's. Empirical.
 */
static const double deep_null_db = 20, converter_margin_db = 4, min_following = 0.1;

/* 3 dB under the level at which an input's peaks still fit. */
static const double gain_worth_raising_dbfs = -18;

/* From where the excerpt first gets loud, as far as that leaves enough. Its capacity is its length.
 */
static bl_samples as_samples(const bl_inquiry *q)
{
    const bl_excerpt *e = q->excerpt;
    size_t from = 0;
    float enough = 0;
    for (size_t at = 0; at + N_SAMPLES + 2 * MAX_LAG <= e->n_samples && at <= e->n_samples / 2;
         at += BL_MAX_SKEW_SAMPLES) {
        const float energy = bl_energy(e->channels[0] + at, BL_MAX_SKEW_SAMPLES);
        from = energy > enough ? at : from;
        enough = energy > enough ? 2 * energy : enough;
    }
    bl_samples samples = {.n_antennas = q->config->n_antennas, .capacity = e->n_samples - from};
    for (int a = 0; a < samples.n_antennas; a++)
        samples.antennas[a] = e->channels[a] + from;
    return samples;
}

static bl_cf32 mean_of(const bl_cf32 *x)
{
    bl_cf32 sum = 0;
    for (int i = 0; i < N_SAMPLES; i++)
        sum += x[i];
    return sum / N_SAMPLES;
}

/* Whether a and b have more in common when one is mirrored. */
static bool is_mirror_of(const bl_cf32 *a, const bl_cf32 *b, bl_cf32 *mirrored)
{
    const bl_cf32 dc = mean_of(a);
    float shared[2] = {0}, energy = 0;
    for (int way = 0; way < 2; way++) {
        for (int i = 0; i < N_SAMPLES; i++)
            mirrored[i] = way ? conjf(a[i + MAX_LAG] - dc) : a[i + MAX_LAG] - dc;
        energy = bl_energy(mirrored, N_SAMPLES);
        for (int lag = 0; lag <= 2 * MAX_LAG; lag++)
            shared[way] += bl_power(bl_inner(mirrored, b + lag, N_SAMPLES) / (energy + 1e-30f));
    }
    const float ratio = bl_energy(b, N_SAMPLES) / (energy + 1e-30f);
    return shared[1] > min_coherence * ratio && shared[1] > mirrored_ratio * shared[0];
}

static bool check_mirror(bl_inquiry *q, bl_cf32 *work)
{
    const bl_samples all = as_samples(q);
    const int m = all.n_antennas;
    int n_unlike = 0, last = 0;
    for (int a = 1; a < m; a++)
        if (is_mirror_of(all.antennas[a], all.antennas[0], work)) {
            n_unlike++;
            last = a;
        }
    const bool is_first = m > 2 && n_unlike == m - 1;
    return n_unlike &&
           bl_inquiry_report(q, "mirrored-channel",
                             "Antenna %d is mirrored against antenna %d: one of them has I and Q "
                             "swapped, so the array cannot combine them or null with them. Swap "
                             "them back where the samples are made.",
                             is_first ? 0 : last, is_first ? 1 : 0);
}

/* Looks further than the receiver does, by moving one antenna's window along. */
static bool check_skew(bl_inquiry *q, bl_fault_finder *finder)
{
    const bl_samples all = as_samples(q);
    const int n_steps = (int)BL_MIN((all.capacity - BL_SKEW_WINDOW) / (2 * BL_MAX_SKEW_SAMPLES),
                                    q->is_failing ? MAX_SKEW_STEPS : 0);
    for (int step = 0; step <= 2 * n_steps; step++) {
        const int shift = (step % 2 ? 1 : -1) * ((step + 1) / 2) * 2 * BL_MAX_SKEW_SAMPLES * 9 / 10;
        for (int a = 1; a < all.n_antennas; a++) {
            const bl_samples pair = {
                {all.antennas[0] + BL_MAX(-shift, 0), all.antennas[a] + BL_MAX(shift, 0)},
                2,
                all.capacity};
            bl_front_end_faults f = {0};
            if (!bl_find_skew(finder, &pair, 0, shift ? 0 : MIN_SKEW, &f))
                continue;
            const int skew = shift + f.delays[0] - f.delays[1];
            /* Frames that repeat match at their period too, but not as well as at no shift. */
            if (shift &&
                bl_find_skew(finder,
                             &(bl_samples){{all.antennas[0], all.antennas[a] + 2 * MIN_SKEW},
                                           2,
                                           all.capacity},
                             0, 0, &f))
                continue;
            return bl_inquiry_report(
                q, "skew",
                "Antenna %d's samples come %d %s than antenna 0's. The receiver mends up to %d, "
                "but not for bearings: start all channels at one time.",
                a, abs(skew), skew > 0 ? "later" : "earlier", BL_MAX_SKEW_SAMPLES);
        }
    }
    return false;
}

/* Fading turns the antennas too, but not at one rate for long. */
static bool check_offset(bl_inquiry *q, bl_fault_finder *finder)
{
    const bl_samples all = as_samples(q);
    const size_t n = BL_MIN(all.capacity / 3, N_SAMPLES);
    for (int a = 1; a < all.n_antennas; a++) {
        const bl_samples pair = {{all.antennas[0], all.antennas[a]}, 2, all.capacity};
        double cycles[3];
        for (int part = 0; part < 3; part++) {
            bl_front_end_faults f = {0};
            bl_find_offsets(finder, &pair, part * (all.capacity / 3), n, &f);
            cycles[part] = f.cycles[1] - f.cycles[0];
        }
        if (fabs(cycles[0] - cycles[1]) + fabs(cycles[1] - cycles[2]) < 0.05 * fabs(cycles[1]))
            return bl_inquiry_report(q, "channel-offset",
                                     "Antenna %d is tuned %.0f Hz from antenna 0, so they have "
                                     "different oscillators. The receiver follows that, but it "
                                     "limits the null: give them one 10 MHz reference.",
                                     a, fabs(cycles[1]) * q->info->rate_hz);
    }
    return false;
}

/* The converter's step, or 0 if the values are not multiples of the smallest. */
static double find_step(const bl_cf32 *samples)
{
    const float *x = (const float *)samples;
    double step = INFINITY;
    for (int i = 0; i < 2 * N_SAMPLES; i++)
        step = x[i] != 0 ? fmin(step, fabsf(x[i])) : step;
    for (int i = 0; i < 2 * N_SAMPLES; i++)
        if (!(fabs(remainder(x[i] / step, 1)) < 0.05))
            return 0;
    return step;
}

/* The covariance of two powers, over the product of their means. */
static double following(const bl_cf32 *a, const bl_cf32 *b, int n)
{
    double sum_a = 1e-30, sum_b = 1e-30, both = 0;
    for (int i = 0; i < n; i++) {
        sum_a += bl_power(a[i]);
        sum_b += bl_power(b[i]);
        both += (double)bl_power(a[i]) * bl_power(b[i]);
    }
    return both * n / (sum_a * sum_b) - 1;
}

static bool check_null(bl_inquiry *q, bl_conditioner *c)
{
    enum { FROM = BL_CONDITIONER_STEP, N = 2 * BL_WHITENING_SAMPLES };
    const bl_samples samples = as_samples(q);
    const int last = samples.n_antennas - 1;
    bl_conditioner_whiten(c, &samples, FROM, FROM + BL_WHITENING_SAMPLES);
    const double range_db = c->current.whitening.n_taps ? c->current.whitening.range_db : 0;
    q->has_deep_null = range_db > deep_null_db;
    if (!q->has_deep_null || q->stats->bad_antenna_sinr_db > 3 ||
        bl_stream_tally_is_ample(&q->frames))
        return false;
    const bl_samples *view = bl_conditioner_view(c, &samples, FROM, FROM + N);
    double strongest = 0;
    for (int a = 0; a <= last; a++)
        strongest = fmax(strongest, bl_energy(samples.antennas[a], N) / N);
    const double step = find_step(samples.antennas[last]);
    if (step && bl_to_db(strongest / (step * step / 6)) < range_db + converter_margin_db)
        return bl_inquiry_report(
            q, "converter-range",
            "The null reaches down %.0f dB, to the converter's own rounding, so a weaker signal is "
            "lost there. %s more bits.",
            range_db,
            bl_to_db(strongest) < gain_worth_raising_dbfs
                ? "Raise the gain until the input is near -15 dBFS, or use"
                : "The input has no room for more gain: use");
    return following(bl_samples_at(view, last, FROM), samples.antennas[last] + FROM, N) >
               min_following &&
           bl_inquiry_report(
               q, "phase-noise",
               "The null is only %.0f dB deep, and what is left follows the interferer's power. "
               "That is phase noise of each channel's own, or an interferer that moves fast. Share "
               "one local oscillator, or add antennas.",
               range_db);
}

bool bl_inquiry_check_front_end(bl_inquiry *q)
{
    const int m = q->config->n_antennas;
    if (m < 2 || q->excerpt->n_samples < N_SAMPLES + 2 * MAX_LAG ||
        bl_profile_n_codes(&q->config->profile))
        return false;
    bl_arena arena = {0};
    bl_conditioner c = {0};
    bl_cf32 *work = BL_NEW(&arena, bl_cf32, N_SAMPLES);
    const bool found = bl_conditioner_open(&c, &arena, m, q->is_failing ? MAX_ORDER : 0, MIN_SKEW,
                                           N_SAMPLES, NULL) &&
                       (check_mirror(q, work) || check_skew(q, &c.finder) ||
                        check_offset(q, &c.finder) || (q->is_failing && check_null(q, &c)));
    bl_conditioner_close(&c);
    bl_arena_free(&arena);
    return found;
}
