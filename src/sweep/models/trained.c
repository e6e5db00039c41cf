/*
 * LMS and RLS on the despread vectors of B. Hu, "Multicarrier DS-CDMA Communication Systems Using
 * Smart Antennas" (2006):
 *
 *   x = sum over k of b_k h_k + noise,    SINR = |w^H h_0|^2 / (sum over k > 0 of |w^H h_k|^2 +
 * sigma^2 |w|^2)
 *
 * Up to four synchronous BPSK users share a time code, so only their Walsh codes and channels
 * separate them. With cancellation the detector is not linear, so its errors are counted, and its
 * SINR is that of its outputs.
 */
#include "multiuser/trained.h"
#include "channel/interferer.h"
#include "core/error.h"
#include "dsp/linalg.h"
#include "multiuser/despread.h"
#include "multiuser/mmse_pic.h"
#include "sweep/models/space_time.h"

#include <string.h>

enum { USUAL_SYMBOLS = 1000, N_TRAINING = 100, N_CURVES = 50, MAX_USERS = BL_MODEL_SUBCARRIERS };

typedef struct {
    const bl_point *point;
    int n, n_users, n_symbols;
    float noise;
    bl_despreader ideal; /* holds the signatures */
    bl_trained trained;
    bl_mmse_pic pic;
    bl_cf32 *x, *weights;
    double *curve;
} trained_trials;

static bool check(const bl_point *p, bl_error *error)
{
    const bl_detector_kind detector = p->multiuser.detector;
    const bool rls = detector == BL_DETECTOR_RLS, lms = detector == BL_DETECTOR_LMS;
    if (!rls && !lms && (detector != BL_DETECTOR_MMSE || p->measure == BL_MEASURE_CONVERGENCE))
        return bl_fail(error, "this measure needs detector = lms or rls; trained also takes mmse");
    if ((p->lms_step > 0 && !lms) || (p->rls_delta > 0 && !rls) || (p->n_repeats && !lms && !rls))
        return bl_fail(error, "lms_step needs detector = lms, rls_delta rls, and repeats either");
    if (p->cancellation && !lms && !rls)
        return bl_fail(error, "cancellation needs detector = lms or rls");
    if (p->cancellation && p->measure == BL_MEASURE_TRAINED && p->n_symbols &&
        p->n_symbols < 2 * N_TRAINING)
        return bl_fail(error, "cancellation counts errors after training, and needs %d symbols",
                       2 * N_TRAINING);
    if (p->n_other_users >= MAX_USERS)
        return bl_fail(error, "the load is too high: this measure takes %d users, not %d",
                       MAX_USERS, 1 + p->n_other_users);
    return bl_space_time_check(p, error);
}

static bool init(void *state, bl_arena *arena, const bl_point *p, bl_error *error)
{
    trained_trials *t = state;
    if (!check(p, error))
        return false;
    *t = (trained_trials){.point = p,
                          .n = BL_MODEL_SUBCARRIERS * p->channel.n_antennas,
                          .n_users = 1 + p->n_other_users,
                          .n_symbols = p->n_symbols ? p->n_symbols : USUAL_SYMBOLS,
                          .noise = (float)bl_from_db(-p->channel.snr_db)};
    bl_training training = bl_training_defaults(p->multiuser.detector == BL_DETECTOR_RLS);
    training.fixed_step = (float)p->lms_step;
    training.forgetting = 1;
    training.delta = p->rls_delta > 0 ? fmaxf((float)p->rls_delta, 1e-6f) : training.delta;
    training.n_repeats = p->n_repeats;
    bl_trained_init(&t->trained, arena, t->n, 0, &training);
    bl_mmse_pic_init(&t->pic, arena, p->cancellation, t->n, t->n_users, t->n_users, &training);
    bl_despreader_init(&t->ideal, arena, 1, t->n, t->n_users);
    t->x = BL_NEW(arena, bl_cf32, t->n);
    t->weights = BL_NEW(arena, bl_cf32, t->n);
    t->curve = BL_NEW(arena, double, t->n_symbols);
    return true;
}

static void draw_users(trained_trials *t, bl_random *random)
{
    for (int k = 0; k < t->n_users; k++)
        bl_space_time_draw(t->point, k, 0, random, t->ideal.signatures + k * t->n);
    bl_trained_reset(&t->trained, NULL);
    bl_mmse_pic_reset(&t->pic, t->n_users);
}

/* Returns the output over the bit that was sent, which is 1 if all is well. */
static bl_cf32 send_symbol(trained_trials *t, bool known, bl_random *random)
{
    const uint64_t bits = bl_random_bits(random);
    const float sent = bits & 1 ? 1 : -1;
    memset(t->x, 0, t->n * sizeof *t->x);
    bl_add_noise(random, sqrtf(t->noise), t->x, t->n);
    for (int k = 0; k < t->n_users; k++)
        bl_add_scaled(t->x, t->ideal.signatures + k * t->n, bits >> k & 1 ? 1 : -1, t->n);
    if (!t->point->cancellation)
        return sent * bl_trained_step(&t->trained, t->x, known ? sent : 0, 1);
    for (int k = 0; k < t->n_users; k++)
        t->pic.symbols[k] = !known ? 0 : bits >> k & 1 ? 1 : -1;
    return sent * bl_mmse_pic_step(&t->pic, t->x, 1);
}

/* Counts errors and measures SINR on the data. An output of 0 is half an error. */
static void count_cancelled(trained_trials *t, bl_random *random, bl_tally *tally)
{
    const int n = t->n_symbols - N_TRAINING;
    double _Complex gain = 0;
    double power = 0, n_errors = 0;
    for (int i = 0; i < N_TRAINING; i++)
        send_symbol(t, true, random);
    for (int i = 0; i < n; i++) {
        const bl_cf32 y = send_symbol(t, false, random);
        gain += y / (double)n;
        power += (double)bl_power(y) / n;
        n_errors += y == 0 ? 0.5 : crealf(y) < 0;
    }
    const double wanted = creal(gain * conj(gain));
    bl_ratio_add(&tally->bits, n_errors, n);
    bl_ratio_add(&tally->sinr, wanted / (power - wanted + 1e-30), 1);
}

static double sinr_of(const trained_trials *t, const bl_cf32 *weights)
{
    double unwanted = t->noise * bl_energy(weights, t->n) + 1e-30;
    for (int k = 1; k < t->n_users; k++)
        unwanted += bl_power(bl_inner(weights, t->ideal.signatures + k * t->n, t->n));
    return bl_power(bl_inner(weights, t->ideal.signatures, t->n)) / unwanted;
}

/* Over every pattern of the others' bits, with the noise integrated. */
static double error_rate_of(const trained_trials *t, const bl_cf32 *weights)
{
    const int n_patterns = 1 << (t->n_users - 1);
    const double spread = sqrt(t->noise * bl_energy(weights, t->n) + 1e-30);
    double gains[MAX_USERS] = {0}, sum = 0;
    for (int k = 0; k < t->n_users; k++)
        gains[k] = crealf(bl_inner(weights, t->ideal.signatures + k * t->n, t->n));
    for (int pattern = 0; pattern < n_patterns; pattern++) {
        double margin = 0;
        for (int k = 0; k < t->n_users; k++)
            margin += 2 * pattern >> k & 1 ? -gains[k] : gains[k];
        sum += erfc(margin / spread) / 2;
    }
    return sum / n_patterns;
}

static bool run_trained(void *state, bl_random *random, bl_tally *tally, bl_error *error)
{
    trained_trials *t = state;
    (void)error;
    const bool learns = t->point->multiuser.detector != BL_DETECTOR_MMSE;
    const bl_cf32 *weights = learns ? t->trained.combiner.weights : t->weights;
    draw_users(t, random);
    bl_despreader_mmse(&t->ideal, 0, t->noise, t->weights);
    bl_ratio_add(&tally->ideal_sinr, sinr_of(t, t->weights), 1);
    if (t->point->cancellation) {
        count_cancelled(t, random, tally);
        return true;
    }
    for (int i = 0; learns && i < t->n_symbols; i++)
        send_symbol(t, i < N_TRAINING, random);
    bl_ratio_add(&tally->bits, error_rate_of(t, weights), 1);
    bl_ratio_add(&tally->sinr, sinr_of(t, weights), 1);
    return true;
}

/* A trial averages many learning curves, and finds where that falls to twice its last tenth. */
static bool run_convergence(void *state, bl_random *random, bl_tally *tally, bl_error *error)
{
    trained_trials *t = state;
    (void)error;
    const int n_last = bl_ceil_div(t->n_symbols, 10);
    memset(t->curve, 0, t->n_symbols * sizeof *t->curve);
    int n_diverged = 0;
    for (int run = 0; run < N_CURVES; run++) {
        draw_users(t, random);
        double mse = 0;
        for (int i = 0; i < t->n_symbols; i++) {
            const float squared = bl_power(1 - send_symbol(t, true, random));
            t->curve[i] += squared;
            mse += i < t->n_symbols - n_last ? 0 : squared / n_last;
        }
        /* An output of 0 would have an error of 1. */
        const bool diverged = t->pic.overflowed || mse > 1;
        bl_ratio_add(&tally->learning[BL_LEARNING_DIVERGED], diverged, 1);
        n_diverged += diverged;
        if (!diverged)
            bl_ratio_add(&tally->learning[BL_LEARNING_MSE], mse, 1);
        if (!t->point->cancellation)
            bl_ratio_add(&tally->sinr, sinr_of(t, t->trained.combiner.weights), 1);
    }
    double final = 0;
    for (int i = t->n_symbols - n_last; i < t->n_symbols; i++)
        final += t->curve[i] / n_last;
    /* The curve is noisy, so its first crossing would come early. Counting evens that out. */
    int n_above = 0;
    for (int i = 0; i < t->n_symbols; i++)
        n_above += t->curve[i] > 2 * final;
    if (n_diverged < N_CURVES / 2) /* or there is nothing to settle to */
        bl_ratio_add(&tally->tracking[BL_TRACKING_TIME], n_above, 1);
    return true;
}

enum { TAKES = BL_TAKES_USERS | BL_TAKES_SYMBOLS | BL_TAKES_LMS_STEP | BL_TAKES_TRAINING };

const bl_measure_kind bl_trained_measure = {
    .knowledge = "true timing and 100 training bits (mmse: true channels)",
    .takes = TAKES,
    .models_ds_cdma = true,
    .batch_trials = BL_QUICK_BATCH,
    .plots_ber = true,
    .state_bytes = sizeof(trained_trials),
    .init = init,
    .run = run_trained};

const bl_measure_kind bl_convergence_measure = {.knowledge = "true timing and symbols",
                                                .takes = TAKES,
                                                .models_ds_cdma = true,
                                                .batch_trials = 1,
                                                .state_bytes = sizeof(trained_trials),
                                                .init = init,
                                                .run = run_convergence};
