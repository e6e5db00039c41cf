/*
 * The MC-CDMA downlink of P. Zong, "Signal Processing Topics in Multicarrier Modulation" (1998):
 * BPSK users share one channel H, whose subcarriers fade independently. With codes C and powers A,
 * the despreaders give
 *
 *   x = P sqrt(A) b + n,    P = C^H |H| C.
 *
 * The matched, decorrelating (P^-1 x), MMSE and Bootstrap ((I - W) x) detectors run on it.
 */
#include "channel/interferer.h"
#include "core/error.h"
#include "dsp/linalg.h"
#include "kernels/kernels.h"
#include "modem/modem.h"
#include "multiuser/codes.h"
#include "multiuser/despread.h"
#include "sweep/measure.h"

#include <string.h>

/* The training length is the source's. The other two are empirical, and trade time for scatter. */
enum { USUAL_SYMBOLS = 50000, HALF_STEP_SYMBOLS = 3000, N_PATTERNS = 2000 };

typedef struct {
    const bl_point *point;
    int n_chips, n_users, n_row;
    bl_despreader despreader;
    bl_bootstrap bootstrap;
    float *codes;
    bl_cf32 *signatures, *weights, *gram, *factor;
    /* Rows that turn a vector of bits, then unit noises, into each despreader's output. */
    float *mixing, *sources, *x, *z;
} downlink_trials;

/* The paper's. It then falls, so that W comes to rest. Far larger ones let weak users' rows drift.
 */
static const double first_step = 5e-4;

/* Each chip's complex noise, which leaves unit noise in a despreader's real output. */
static const float chip_noise = 2;

static bool init(void *state, bl_arena *arena, const bl_point *p, bl_error *error)
{
    downlink_trials *d = state;
    const bl_cdma_profile cdma = bl_profile_resolve(&p->profile).cdma;
    const int n = cdma.n_chips, k = 1 + p->n_other_users, n_row = bl_row_length(2 * k + 2);
    if (p->multiuser.detector < BL_DETECTOR_BOOTSTRAP ||
        p->multiuser.detector > BL_DETECTOR_MATCHED)
        return bl_fail(
            error, "measure = downlink needs detector = matched, decorrelator, mmse or bootstrap");
    if (p->cfo_subcarriers != 0 || p->cfo_spread_subcarriers > 0 ||
        p->others_cfo_spread_subcarriers > 0 || p->fading != BL_FADING_AUTO)
        return bl_fail(error, "measure = downlink takes no offsets or fading: its "
                              "subcarriers fade independently, as rice_factor says");
    if (p->multiuser.n_users != k)
        return bl_fail(error, "measure = downlink detects all %d users, but users is %d", k,
                       p->multiuser.n_users);
    *d = (downlink_trials){.point = p,
                           .n_chips = n,
                           .n_users = k,
                           .n_row = n_row,
                           .codes = BL_NEW(arena, float, (size_t)k *n),
                           .signatures = BL_NEW(arena, bl_cf32, (size_t)k * n),
                           .weights = BL_NEW(arena, bl_cf32, n),
                           .gram = BL_NEW(arena, bl_cf32, (size_t)k * k),
                           .factor = BL_NEW(arena, bl_cf32, (size_t)k * k),
                           .mixing = BL_NEW(arena, float, (size_t)k *n_row),
                           .sources = BL_NEW(arena, float, n_row),
                           .x = BL_NEW(arena, float, k),
                           .z = BL_NEW(arena, float, k)};
    bl_despreader_init(&d->despreader, arena, 1, n, k);
    bl_bootstrap_init(&d->bootstrap, arena, k);
    for (int user = 0; !arena->failed && user < k; user++)
        bl_code_make(cdma.code, n, user, d->codes + user * n);
    return bl_arena_check(arena, error);
}

static void draw_channel(downlink_trials *d, bl_random *random)
{
    const bl_point *p = d->point;
    const int n = d->n_chips;
    const float own = (float)sqrt(bl_from_db(p->channel.snr_db) / n / (1 + p->rice_factor));
    const float other = own * (float)sqrt(bl_from_db(p->others_db));
    for (int chip = 0; chip < n; chip++) {
        const bl_cf32 fade = bl_random_gaussian(random) + (float)sqrt(p->rice_factor);
        for (int user = 0; user < d->n_users; user++)
            d->signatures[user * n + chip] =
                (user ? other : own) * fade * d->codes[user * n + chip];
    }
    memcpy(d->despreader.signatures, d->signatures, (size_t)d->n_users * n * sizeof(bl_cf32));
    bl_despreader_prepare(&d->despreader);
}

static void draw_bits(float *bits, int n, bl_random *random)
{
    uint64_t word = 0;
    for (int i = 0; i < n; i++, word >>= 1) {
        word = i % 64 ? word : bl_random_bits(random);
        bits[i] = (float)(2 * (int)(word & 1) - 1);
    }
}

/* Drawing the bank's outputs, with their noise's correlation, is far quicker than every chip. */
static void prepare_mixing(downlink_trials *d)
{
    const int n = d->n_chips, k = d->n_users;
    const bl_cf32 *bank = d->despreader.bank;
    bl_adjoint_product(d->gram, bank, bank, k, n, k);
    bl_factor(d->factor, d->gram, 0, k);
    for (int i = 0; i < k; i++) {
        float *row = d->mixing + i * d->n_row;
        for (int j = 0; j < k; j++) {
            row[k + k % 2 + j] = j <= i ? crealf(d->factor[j * k + i]) : 0;
            row[j] = crealf(bl_inner(bank + i * n, d->signatures + j * n, n));
        }
    }
}

static void learn_bootstrap(downlink_trials *d, bl_random random)
{
    const bl_kernels *kernels = bl_kernels_get();
    const int n = d->n_chips, k = d->n_users, n_pairs = bl_ceil_div(k, 2);
    const int n_symbols = d->point->n_symbols ? d->point->n_symbols : USUAL_SYMBOLS;
    bl_cf32 noise[BL_MAX_CHIPS];
    prepare_mixing(d);
    bl_bootstrap_reset(&d->bootstrap);
    for (int i = 0; i < n_symbols; i++) {
        draw_bits(d->sources, k, &random);
        memset(noise, 0, n_pairs * sizeof *noise);
        bl_add_noise(&random, sqrtf(chip_noise), noise, n_pairs);
        memcpy(d->sources + 2 * n_pairs, noise, n_pairs * sizeof *noise);
        for (int user = 0; user < k; user++)
            d->x[user] = kernels->dot_rows(d->mixing + user * d->n_row, d->sources, d->n_row);
        const double falling = first_step / (1 + (double)i / HALF_STEP_SYMBOLS);
        const double step = d->point->lms_step > 0 ? d->point->lms_step : falling;
        bl_bootstrap_step(&d->bootstrap, d->x, (float)step, d->z);
    }
    memcpy(d->weights, d->despreader.bank, n * sizeof *d->weights);
    for (int user = 1; user < k; user++)
        bl_add_scaled(d->weights, d->despreader.bank + user * n, -d->bootstrap.w[user], n);
}

/* The others' bits are drawn, and the noise is integrated. */
static void measure_output(downlink_trials *d, bl_random *random, bl_tally *tally)
{
    const int n = d->n_chips, k = d->n_users;
    const double noise = bl_energy(d->weights, n) * chip_noise / 2;
    float *gains = d->z, *bits = d->x;
    double unwanted = noise, n_wrong = 0;
    for (int user = 0; user < k; user++) {
        gains[user] = crealf(bl_inner(d->weights, d->signatures + user * n, n));
        unwanted += user ? gains[user] * gains[user] : 0;
    }
    for (int pattern = 0; pattern < N_PATTERNS; pattern++) {
        float margin = gains[0];
        draw_bits(bits, k, random);
        for (int user = 1; user < k; user++)
            margin += bits[user] * gains[user];
        n_wrong += erfc(margin / sqrt(2 * noise)) / 2;
    }
    /* Too large a step makes the Bootstrap diverge, and its output is then worthless. */
    const bool converged = isnormal(unwanted) && isfinite(gains[0] * gains[0]);
    bl_ratio_add(&tally->bits, converged ? n_wrong : N_PATTERNS / 2.0, N_PATTERNS);
    bl_ratio_add(&tally->sinr, converged ? gains[0] * gains[0] / unwanted : 0, 1);
}

static bool run(void *state, bl_random *random, bl_tally *tally, bl_error *error)
{
    downlink_trials *d = state;
    (void)error;
    const bl_multiuser *multiuser = &d->point->multiuser;
    draw_channel(d, random);
    const bl_random training = {bl_random_bits(random)};
    if (multiuser->detector == BL_DETECTOR_BOOTSTRAP)
        learn_bootstrap(d, training);
    else if (multiuser->detector == BL_DETECTOR_DECORRELATOR)
        bl_despreader_decorrelate(&d->despreader, 0, d->weights);
    else if (multiuser->detector == BL_DETECTOR_MMSE)
        bl_despreader_mmse(&d->despreader, 0, chip_noise / 2, d->weights);
    else
        bl_despreader_matched(&d->despreader, 0, multiuser->chip_weights, d->weights);
    measure_output(d, random, tally);
    return true;
}

const bl_measure_kind bl_downlink_measure = {
    .knowledge = "FFT timing and true channel (bootstrap: its phases)",
    .takes = BL_TAKES_USERS | BL_TAKES_SYMBOLS | BL_TAKES_LMS_STEP | BL_TAKES_RICE,
    .batch_trials = BL_SLOW_BATCH,
    .plots_ber = true,
    .state_bytes = sizeof(downlink_trials),
    .init = init,
    .run = run};
