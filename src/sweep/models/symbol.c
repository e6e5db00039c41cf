/*
 * Three measures on one OFDM symbol, with the truth in place of the receiver's estimates, after
 * Kapoor, Marchok and Huang, "Adaptive Interference Suppression in Multiuser Wireless OFDM Systems
 * Using Antenna Arrays" (1999).
 *
 *   combiner   SINR = |w^H h|^2 / (w^H R w), with R the interference and noise
 *   ici        SIR = |g|^2 / var(Y[k] / X[k]), with g the mean of Y[k] / X[k]
 *   uncoded    the counted BER of QPSK after the combiner
 */
#include "array/equalizer.h"
#include "channel/channel.h"
#include "core/error.h"
#include "kernels/fft.h"
#include "sweep/draw.h"
#include "sweep/measure.h"
#include "sweep/models/lanes.h"

#include <string.h>

typedef struct {
    const bl_point *point;
    int n_fft;
    bl_tally *tally;
    bl_cf32 *antennas[BL_MAX_ANTENNAS];
    bl_estimator estimator;
    bl_fft *forward, *inverse;
    bl_cf32 *sent, *time, *received; /* received is [antenna][subcarrier] */
} symbol_trials;

static double output_power(const bl_estimator *e, const float *vector, int lane)
{
    float z[2 * BL_ROW_STEP];
    e->kernels->combine(z, e->weights, vector, e->m, e->n);
    return bl_power(CMPLXF(z[lane], z[BL_ROW_STEP + lane]));
}

/* The receiver's combiner on a row of subcarriers, with the truth in place of its estimates. */
static void run_combiner(symbol_trials *t, const bl_channel *channel)
{
    const bl_channel_config *c = &t->point->channel;
    bl_estimator *e = &t->estimator;
    const int m = e->m, n = e->n, size = 2 * m * n;
    const float noise = (float)bl_from_db(-c->snr_db);
    const float gain = bl_interferer_gain(c);
    float interferers[BL_MAX_INTERFERERS * 2 * BL_MAX_ANTENNAS * BL_ROW_STEP];
    for (int lane = 0; lane < n; lane++) {
        for (int source = 0; source <= c->n_interferers; source++) {
            bl_cf32 response[BL_MAX_ANTENNAS];
            bl_channel_response(channel, source, (lane + 0.5) / n - 0.5, response);
            bl_lane_put(source ? interferers + (source - 1) * size : e->channel, response,
                        source ? gain : 1, m, lane);
        }
        e->used[lane] = 1;
        e->n_snapshots[lane] = INFINITY;
    }
    /* Classical MRC and selection take the noise to be the same on every antenna. */
    const bool adaptive = bl_combiner_rule_of(t->point->combiner)->nulls_interference;
    memset(e->covariance, 0, m * m * n * sizeof(float));
    for (int a = 0; a < m; a++)
        e->kernels->scale_add(e->covariance + a * (m + 1) * n, e->used, adaptive ? noise : 1, NULL,
                              n);
    e->kernels->add_outer(e->covariance, interferers, adaptive ? c->n_interferers : 0, m, n);
    bl_estimator_factor(e);
    bl_combiner_rule_of(t->point->combiner)->solve(e);

    float norms[BL_ROW_STEP];
    e->kernels->norm(norms, e->weights, m, n);
    double sum = 0;
    for (int lane = 0; lane < n; lane++) {
        double unwanted = noise * norms[lane];
        for (int i = 0; i < c->n_interferers; i++)
            unwanted += output_power(e, interferers + i * size, lane);
        sum += output_power(e, e->channel, lane) / unwanted;
    }
    bl_ratio_add(&t->tally->sinr, sum, n);
}

/* QPSK on every subcarrier. */
static void draw_symbol(symbol_trials *t, bl_random *random)
{
    const int n = t->n_fft;
    const float level = (float)sqrt(t->point->channel.signal_power / (2 * n));
    for (int k = 0; k < n; k++) {
        const uint64_t bits = bl_random_bits(random);
        t->sent[k] = CMPLXF(bits & 1 ? level : -level, bits & 2 ? level : -level);
    }
    bl_fft_run(t->inverse, t->sent, t->time);
}

/* What a common gain does not explain has leaked between the subcarriers. */
static void run_ici(symbol_trials *t, bl_channel *channel, bl_random *random)
{
    const int n = t->n_fft;
    draw_symbol(t, random);
    bl_channel_run(channel, t->time, n, t->antennas);
    bl_fft_run(t->forward, t->antennas[0], t->received);
    double _Complex gain = 0;
    for (int k = 0; k < n; k++)
        gain += t->received[k] / t->sent[k] / n;
    double leaked = 0;
    for (int k = 0; k < n; k++)
        leaked += pow(cabs(t->received[k] / t->sent[k] - gain), 2) / (n - 1);
    bl_ratio_add(&t->tally->sinr, pow(cabs(gain), 2), leaked);
}

/* Sends the symbol, and writes each antenna's mean gain while it lasted. */
static void pass_symbol(symbol_trials *t, bl_channel *channel, bl_cf32 *gains)
{
    enum { N_PARTS = 8 };
    const int m = t->estimator.m, n_half = t->n_fft / (2 * N_PARTS);
    memset(gains, 0, m * sizeof *gains);
    for (int half = 0; half < 2 * N_PARTS; half++) {
        bl_cf32 *out[BL_MAX_ANTENNAS], response[BL_MAX_ANTENNAS];
        bl_channel_response(channel, 0, 0, response);
        for (int a = 0; a < m; a++) {
            out[a] = t->antennas[a] + half * n_half;
            gains[a] += half % 2 ? response[a] / N_PARTS : 0;
        }
        bl_channel_run(channel, t->time + half * n_half, n_half, out);
    }
}

/* Counts the wrong bits of one symbol, after the receiver's combiner. */
static void run_uncoded(symbol_trials *t, bl_channel *channel, bl_random *random)
{
    bl_estimator *e = &t->estimator;
    const int m = e->m, n = e->n, n_fft = t->n_fft;
    bl_cf32 gains[BL_MAX_ANTENNAS];
    draw_symbol(t, random);
    pass_symbol(t, channel, gains);
    for (int lane = 0; lane < n; lane++) {
        bl_lane_put(e->channel, gains, (float)n_fft, m, lane);
        e->used[lane] = 1;
        e->n_snapshots[lane] = INFINITY;
        for (int a = 0; a < m; a++)
            e->covariance[a * (m + 1) * n + lane] = 1;
    }
    e->white = true;
    bl_combiner_rule_of(t->point->combiner)->solve(e);
    for (int a = 0; a < m; a++)
        bl_fft_run(t->forward, t->antennas[a], t->received + a * n_fft);
    int n_wrong = 0;
    double error_power = 0;
    for (int first = 0; first < n_fft; first += n) {
        float y[2 * BL_MAX_ANTENNAS * BL_ROW_STEP], z[2 * BL_ROW_STEP];
        for (int a = 0; a < m; a++)
            e->kernels->split(y + 2 * a * n, t->received + a * n_fft + first, n);
        e->kernels->combine(z, e->weights, y, m, n);
        for (int lane = 0; lane < n; lane++) {
            const bl_cf32 sent = t->sent[first + lane];
            n_wrong += (z[lane] * crealf(sent) <= 0) + (z[n + lane] * cimagf(sent) <= 0);
            error_power += bl_power(CMPLXF(z[lane], z[n + lane]) - sent);
        }
    }
    bl_ratio_add(&t->tally->bits, n_wrong, 2 * n_fft);
    bl_ratio_add(&t->tally->sinr, t->point->channel.signal_power / error_power, 1);
}

static bool run(void *state, bl_random *random, bl_tally *tally, bl_error *error)
{
    symbol_trials *t = state;
    const bl_channel_config config = bl_draw_channel(t->point, random);
    bl_channel *channel = bl_channel_create_with_delays(&config, &t->point->delays_samples, error);
    if (!channel)
        return false;
    t->tally = tally;
    if (t->point->measure == BL_MEASURE_COMBINER)
        run_combiner(t, channel);
    else if (t->point->measure == BL_MEASURE_UNCODED)
        run_uncoded(t, channel, random);
    else
        run_ici(t, channel, random);
    bl_channel_destroy(channel);
    return true;
}

static bool check(const bl_point *p, bl_error *error)
{
    const bl_channel_config worst = bl_draw_worst(p);
    const bool flat = bl_is_flat(&worst);
    if (!bl_combiner_rule_of(p->combiner)->solve && p->measure != BL_MEASURE_ICI)
        return bl_fail(error, "combiner = gsc needs measure = link or measure = beams");
    if (p->measure == BL_MEASURE_UNCODED &&
        (!flat || worst.clock_ppm || worst.cfo_cycles || worst.n_interferers))
        return bl_fail(error,
                       "measure = uncoded needs a flat channel, no offsets and no interferers");
    if (p->measure == BL_MEASURE_ICI && (!flat || worst.clock_ppm))
        return bl_fail(error, "measure = ici needs a flat channel and no clock offset");
    if (p->measure == BL_MEASURE_COMBINER && (p->channel.snr_db > 60 || worst.interferer))
        return bl_fail(error, "measure = combiner needs white interferers, and snr_db up to 60");
    return true;
}

static bool init(void *state, bl_arena *arena, const bl_point *p, bl_error *error)
{
    symbol_trials *t = state;
    t->point = p;
    t->n_fft = p->symbol_samples;
    for (int a = 0; a < p->channel.n_antennas; a++)
        t->antennas[a] = BL_NEW(arena, bl_cf32, bl_channel_max_output(t->n_fft));
    bl_estimator_init(&t->estimator, arena, p->channel.n_antennas, BL_ROW_STEP);
    t->forward = bl_fft_plan(arena, t->n_fft, BL_FFT_FORWARD);
    t->inverse = bl_fft_plan(arena, t->n_fft, BL_FFT_INVERSE);
    t->sent = BL_NEW(arena, bl_cf32, t->n_fft);
    t->time = BL_NEW(arena, bl_cf32, t->n_fft);
    t->received = BL_NEW(arena, bl_cf32, t->n_fft * p->channel.n_antennas);
    return check(p, error);
}

const bl_measure_kind bl_combiner_measure = {.knowledge = "true channel and covariance",
                                             .takes = BL_TAKES_DELAYS,
                                             .batch_trials = BL_QUICK_BATCH,
                                             .state_bytes = sizeof(symbol_trials),
                                             .init = init,
                                             .run = run};

const bl_measure_kind bl_ici_measure = {.knowledge = "true timing and symbols",
                                        .batch_trials = BL_QUICK_BATCH,
                                        .state_bytes = sizeof(symbol_trials),
                                        .init = init,
                                        .run = run};

const bl_measure_kind bl_uncoded_measure = {.knowledge = "true timing and channel",
                                            .batch_trials = BL_QUICK_BATCH,
                                            .plots_ber = true,
                                            .state_bytes = sizeof(symbol_trials),
                                            .init = init,
                                            .run = run};
