/* Kalman tracking of the carrier phase and the symbol timing. tracker.h has the model. */
#include "sync/tracker.h"

#include "core/numeric.h"

/*
 * The priors: what acquisition may leave, as standard deviations. The clock's is the most that two
 * crystals of 20 ppm differ by. The others are empirical: wider ones pull in more, and average
 * less.
 */
static const double start_phase_turns = 0.1, start_cfo_subcarriers = 0.08;
static const double start_timing_samples = 0.1, start_clock_error = 40e-6;

/*
 * Phase noise, as the variance in turns that one FFT length adds: an empirical ladder from a fine
 * oscillator to a poor one. The smoother takes the likeliest, so it averages long on weak signals
 * from good radios. The last two are tried only if the likelihood leans their way. The forward
 * filter only has to avoid cycle slips, and takes a middling value.
 */
static const double phase_noises[BL_N_PHASE_NOISES] = {1e-9, 3e-7, 5e-6, 8e-5, 1e-3};
enum { N_USUAL_NOISES = 3 };
static const double forward_phase_noise = 1e-5;

/*
 * The finest oscillator starts this far ahead in -2 ln(likelihood), a ratio of e^1.5 = 4.5.
 * Empirical: less lets noise pass for phase noise.
 */
static const double finest_noise_bonus = 3;

/*
 * A symbol's misfit per cell is 1 in the expected noise. It may pass that by so much before the
 * reading counts as noisier. Empirical: a few pilots measure the misfit only roughly.
 */
static const double misfit_allowance = 0.5;

/* Variances are multiplied up to save logarithms; so many stay well within a double. */
enum { N_PER_LOG = 16 };

const char *const bl_cfo_tracker_names[] = {"pilots", "blind", NULL};

void bl_tracker_init(bl_tracker *t, bl_arena *arena, int n_fft, int max_symbols)
{
    *t = (bl_tracker){.n_fft = n_fft, .points = BL_NEW(arena, bl_track_point, max_symbols)};
}

static bl_kalman prior(double value, double rate)
{
    return (bl_kalman){.vv = value * value, .rr = rate * rate};
}

static bl_kalman first_phase(const bl_tracker *t)
{
    return prior(start_phase_turns, start_cfo_subcarriers / t->n_fft);
}

void bl_tracker_start(bl_tracker *t)
{
    t->n_points = 0;
    t->phase = first_phase(t);
    t->slope = prior(start_timing_samples / t->n_fft, start_clock_error / t->n_fft);
}

static inline void advance(bl_kalman *k, double dt, double noise_per_sample)
{
    k->value += k->rate * dt;
    k->vv += dt * (2 * k->vr + dt * k->rr + noise_per_sample);
    k->vr += dt * k->rr;
}

static inline void correct(bl_kalman *k, double error, double variance)
{
    const double gain = 1 / (k->vv + variance);
    k->value += k->vv * gain * error;
    k->rate += k->vr * gain * error;
    k->rr -= k->vr * k->vr * gain;
    k->vr *= variance * gain;
    k->vv *= variance * gain;
}

static double interval(const bl_tracker *t, int i)
{
    return i ? t->points[i].time_samples - t->points[i - 1].time_samples : 0;
}

const bl_track_point *bl_tracker_predict(bl_tracker *t, double time_samples)
{
    bl_track_point *point = &t->points[t->n_points];
    point->time_samples = time_samples;
    const double dt = interval(t, t->n_points++);
    advance(&t->phase, dt, forward_phase_noise / t->n_fft);
    advance(&t->slope, dt, 0);
    point->phase = t->phase.value;
    point->slope = t->slope.value;
    return point;
}

static inline void update_filters(bl_tracker *t, double phase, const bl_track_reading *r)
{
    bl_track_point *point = &t->points[t->n_points - 1];
    point->centre = r->centre;
    point->variance = r->variance;
    point->measured = phase + point->slope * r->centre + r->phase;
    correct(&t->slope, r->slope, r->slope_variance);
    correct(&t->phase, point->measured - t->slope.value * r->centre - t->phase.value, r->variance);
}

void bl_tracker_take(bl_tracker *t, double phase, const bl_track_reading *reading)
{
    update_filters(t, phase, reading);
}

void bl_tracker_update(bl_tracker *t, const bl_ramp_sums *sums)
{
    bl_track_point *point = &t->points[t->n_points - 1];
    const double magnitude = sqrt((double)bl_power(sums->c)), turn = 2 * BL_PI;
    point->measured = point->phase;
    point->centre = 0;
    point->variance = BL_NO_READING_VARIANCE;
    if (!isnormal(magnitude) || !isfinite(sums->received + bl_power(sums->kc)))
        return;

    const double centre = sums->ke / sums->e;
    const double spread = BL_MAX(sums->kke - centre * sums->ke, BL_MIN_BIN_VARIANCE * sums->e);
    const double tilt = cimagf(sums->kc * conjf(sums->c)) / magnitude / spread;
    /* A symbol that fits worse than its SINR promises was hit by something: trust it less. */
    const double misfit = sums->received + sums->e - 2 * magnitude - tilt * tilt * spread;
    const double noise = BL_MAX(1, misfit / BL_MAX(sums->n_cells - 1, 1) - misfit_allowance);

    update_filters(t, point->phase,
                   &(bl_track_reading){.phase = bl_turns(sums->c),
                                       .variance = noise / (2 * sums->e * turn * turn),
                                       .centre = centre,
                                       .slope = tilt / turn,
                                       .slope_variance = noise / (2 * spread * turn * turn)});
}

/*
 * Filters the phases under `count` phase noises at once, since one filter mostly waits for its
 * divisions. Their costs are the negative log-likelihoods, doubled.
 */
static inline void filter(bl_tracker *t, int first, int count, double *costs)
{
    bl_kalman ks[BL_N_PHASE_NOISES];
    double noises[BL_N_PHASE_NOISES], products[BL_N_PHASE_NOISES];
    for (int h = first; h < first + count; h++) {
        ks[h] = first_phase(t);
        noises[h] = phase_noises[h] / t->n_fft;
        products[h] = 1;
    }
    for (int i = 0; i < t->n_points; i++) {
        bl_track_point *point = &t->points[i];
        const double measured = point->measured - point->slope * point->centre;
        const double dt = interval(t, i), noise = point->variance;
        for (int h = first; h < first + count; h++) {
            advance(&ks[h], dt, noises[h]);
            const double error = measured - ks[h].value, variance = ks[h].vv + noise;
            costs[h] += error * error * (1 / variance);
            products[h] *= variance;
            correct(&ks[h], error, noise);
            point->filtered[h] = ks[h];
        }
        for (int h = first;
             (i % N_PER_LOG == N_PER_LOG - 1 || i == t->n_points - 1) && h < first + count; h++) {
            costs[h] += log(products[h]);
            products[h] = 1;
        }
    }
}

/* Rauch-Tung-Striebel. The rate has no noise, so its last estimate holds throughout. */
static void smooth_back(bl_tracker *t, int choice)
{
    const double noise_per_sample = phase_noises[choice] / t->n_fft;
    bl_track_point *last = &t->points[t->n_points - 1];
    const double rate = last->filtered[choice].rate;
    last->phase = last->filtered[choice].value;
    for (int i = t->n_points - 2; i >= 0; i--) {
        const bl_kalman *k = &t->points[i].filtered[choice];
        const double dt = interval(t, i + 1), regression = k->rr > 0 ? k->vr / k->rr : 0;
        const double value = k->value + regression * (rate - k->rate);
        const double variance = BL_MAX(k->vv - regression * k->vr, 0);
        const double gain = variance / (variance + noise_per_sample * dt);
        t->points[i].phase = value + gain * (t->points[i + 1].phase - rate * dt - value);
    }
    t->cfo_cycles = rate;
}

void bl_tracker_smooth(bl_tracker *t)
{
    const double end_samples = t->points[t->n_points - 1].time_samples;
    for (int i = 0; i < t->n_points; i++)
        t->points[i].slope =
            t->slope.value + t->slope.rate * (t->points[i].time_samples - end_samples);
    t->clock_error = t->slope.rate * t->n_fft;

    double costs[BL_N_PHASE_NOISES] = {-finest_noise_bonus};
    filter(t, 0, N_USUAL_NOISES, costs);
    int best = 0;
    for (int h = 1; h < BL_N_PHASE_NOISES && h <= best + 2; h++) {
        if (h == N_USUAL_NOISES)
            filter(t, N_USUAL_NOISES, BL_N_PHASE_NOISES - N_USUAL_NOISES, costs);
        best = costs[h] < costs[best] ? h : best;
    }
    smooth_back(t, best);
}
