/*
 * The blind CFO tracker's loop in the model of P. Zong, "Signal Processing Topics in Multicarrier
 * Modulation" (1998): BPSK on all of M = 8 subcarriers, white noise, no channel, and a phase that
 * restarts at every symbol, so that the loop holds the offset itself. With c the mean of r[k]^2
 * over the subcarriers, the source's rule is
 *
 *   q = c exp(-j pi mean(delta)),    delta = limit(M Im q / ((M - 2) Re q), pi / 2) / pi,
 *
 * and offset += step delta. The receiver's own rule takes the angle of c.
 */
#include "core/error.h"
#include "core/numeric.h"
#include "sweep/measure.h"
#include "sync/blind.h"

enum { M = 8, N_AVERAGED = 5 }; /* the source's */
enum { N_COUNTED = 100 };
/* The loop's time constant is 1 / step symbols, and 8 of them leave 0.03% of the offset. */
static const double default_step = 0.1, settling_time_constants = 8;
static const int min_settling_symbols = 40; /* empirical: a large step rings for longer */

_Static_assert((int)M <= (int)BL_ROW_STEP, "a symbol fits in the shortest row");

typedef struct {
    const bl_point *point;
    bl_blind blind;
} tracking_trials;

static bool init(void *state, bl_arena *arena, const bl_point *p, bl_error *error)
{
    tracking_trials *t = state;
    const bl_channel_config *c = &p->channel;
    if (c->n_antennas != 1 || c->n_interferers || c->tau_samples || c->echo_samples ||
        c->clock_ppm || p->clock_spread_ppm || p->doppler_hz || p->spread_deg ||
        (p->fading != BL_FADING_AUTO && p->fading != BL_FADING_NONE))
        return bl_fail(error, "measure = tracking takes one antenna, and no fading, echo, "
                              "interferer or clock offset");
    if (p->cfo_spread_subcarriers || c->snr_db < -10)
        return bl_fail(error, "measure = tracking needs a fixed cfo, and snr_db of -10 or more");
    t->point = p;
    bl_blind_init(&t->blind, arena, BL_ROW_STEP);
    return bl_arena_check(arena, error);
}

/* Writes one symbol's plane, as received at that offset. Returns its power of noise and leakage. */
static double receive(const bl_cf32 *roots, double offset_subcarriers, float noise,
                      bl_random *random, float *plane)
{
    const uint64_t bits = bl_random_bits(random);
    const bl_cf32 turn = bl_phasor(offset_subcarriers / M);
    bl_cf32 time[M] = {0}, carrier = 1.0f / M;
    float sent[M];
    for (int k = 0; k < M; k++)
        sent[k] = bits >> k & 1 ? 1 : -1;
    for (int i = 0; i < M; i++, carrier *= turn)
        for (int k = 0; k < M; k++)
            time[i] += carrier * sent[k] * roots[i * k % M];
    double unwanted = 0;
    for (int k = 0; k < M; k++) {
        bl_cf32 cell = noise * bl_random_gaussian(random);
        for (int i = 0; i < M; i++)
            cell += time[i] * conjf(roots[i * k % M]);
        plane[k] = crealf(cell);
        plane[BL_ROW_STEP + k] = cimagf(cell);
        unwanted += bl_power(cell - sent[k]);
    }
    return unwanted;
}

/* The source's rule: a limited tangent, about the mean of its own last few results. */
static double printed_error(double square_turns, double *recent, int symbol)
{
    double mean = 0;
    for (int i = 0; i < N_AVERAGED; i++)
        mean += recent[i] / N_AVERAGED;
    const double tangent = tan(2 * BL_PI * square_turns - BL_PI * mean) * M / (M - 2);
    return recent[symbol % N_AVERAGED] = BL_CLAMP(tangent / BL_PI, -0.5, 0.5);
}

/* Starts from no correction, and adds the learning curve's area and what follows once it settled.
 */
static void track(bl_blind *blind, const bl_point *p, bl_random *random, bl_tally *tally)
{
    const double step = p->tracker_step ? p->tracker_step : default_step;
    const double offset = p->cfo_subcarriers, snr = bl_from_db(p->channel.snr_db);
    const int n_settling = BL_MAX((int)(settling_time_constants / step), min_settling_symbols);
    /* The carrier's mean phase over a symbol, in turns for each subcarrier of offset. */
    const double lever = (M - 1) / (2.0 * M);
    float used[BL_ROW_STEP] = {0}, sinr[BL_ROW_STEP] = {0}, k[BL_ROW_STEP] = {0};
    bl_cf32 roots[M];
    for (int i = 0; i < M; i++) {
        used[i] = 1;
        sinr[i] = (float)snr;
        roots[i] = bl_phasor((double)i / M);
    }
    bl_blind_start(blind, &(bl_mapper){.bits_per_cell = 1, .data_mask = used}, sinr, 0, 0);

    double recent[N_AVERAGED] = {0}, area = 0, found = 0, squares = 0, unwanted = 0;
    for (int s = 0; s < n_settling + N_COUNTED; s++) {
        const double left = offset - blind->turns / lever;
        float plane[2 * BL_ROW_STEP] = {0};
        const double power = receive(roots, left, (float)(1 / sqrt(snr)), random, plane);
        if (s < n_settling) {
            area += left;
        } else {
            found += offset - left;
            squares += left * left;
            unwanted += power;
        }
        double error_turns = bl_blind_read(blind, plane, k, 0, 0).phase;
        if (p->tracker_rule == BL_RULE_PRINTED)
            error_turns = lever * printed_error(2 * error_turns, recent, s);
        if (p->tracker_rule != BL_RULE_NONE)
            bl_blind_adapt(blind, error_turns, step, 0);
    }
    bl_ratio_add(&tally->sinr, M * N_COUNTED, unwanted);
    bl_ratio_add(&tally->tracking[BL_TRACKING_MSE], squares, N_COUNTED);
    if (offset != 0) {
        bl_ratio_add(&tally->tracking[BL_TRACKING_FOUND], found / offset, N_COUNTED);
        bl_ratio_add(&tally->tracking[BL_TRACKING_TIME], area / offset, 1);
    }
}

static bool run(void *state, bl_random *random, bl_tally *tally, bl_error *error)
{
    tracking_trials *t = state;
    (void)error;
    track(&t->blind, t->point, random, tally);
    return true;
}

const bl_measure_kind bl_tracking_measure = {.knowledge = "true timing and phase",
                                             .takes = BL_TAKES_TRACKER_LOOP,
                                             .batch_trials = BL_QUICK_BATCH,
                                             .state_bytes = sizeof(tracking_trials),
                                             .init = init,
                                             .run = run};
