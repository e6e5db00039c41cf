/*
 * Runs the GSC detectors of Deng and Lee (2003) on uplink_model.h, and compares the true SINR of
 * their weights with the ideal one. The MMSE baseline is w = R^-1 p, from the sample covariance and
 * the pilots.
 */
#include "channel/interferer.h"
#include "core/error.h"
#include "modem/modem.h"
#include "multiuser/detectors.h"
#include "multiuser/iterative.h"
#include "multiuser/recursive.h"
#include "sweep/measure.h"
#include "sweep/models/uplink_model.h"

#include <string.h>

enum { USUAL_SYMBOLS = 300, SYMBOLS_PER_PILOT = 10, MIN_PILOTS = 2 };
enum { OFFSET_STREAM, PATH_STREAM, NEW_PATH_STREAM, ERROR_STREAM, SYMBOL_STREAM };

typedef struct {
    const bl_point *point;
    int n_symbols;
    bl_uplink_model model;
    bl_chip_grid grid;
    bl_iterative iterative;
    bl_recursive recursive;
    bl_cf32 *x, *sent, *known, *span, *weights;
    bl_cf32 *fingers, *outputs, *covariance, *factor; /* of the MMSE baseline */
    bl_periodogram periodogram;
} uplink_trials;

/* A trial that ends with no signal at all counts as this far below ideal. */
static const double worst_gap_db = 60;

static bool check_detector(const bl_point *p, bl_detector_kind detector, bl_error *error)
{
    const bool learns = p->measure == BL_MEASURE_LEARNING, aided = p->measure == BL_MEASURE_AIDED;
    if (learns && detector != BL_DETECTOR_RECURSIVE_GSC)
        return bl_fail(error, "measure = learning needs detector = recursive-gsc");
    if (aided && (detector != BL_DETECTOR_PARTIAL_GSC || !p->n_other_users))
        return bl_fail(error, "measure = aided needs detector = partial-gsc, and other_users");
    if (!learns && detector != BL_DETECTOR_ITERATIVE_GSC && detector != BL_DETECTOR_PARTIAL_GSC)
        return bl_fail(error, "measure = uplink needs detector = iterative-gsc or partial-gsc");
    if (p->baseline > BL_BASELINE_MMSE)
        return bl_fail(error, "baseline = keep-offset or keep-ici needs measure = rejection");
    if (p->baseline && detector != BL_DETECTOR_ITERATIVE_GSC)
        return bl_fail(error, "a baseline stands in for iterative-gsc, not %s",
                       bl_detector_names[detector]);
    return !(p->pass && p->baseline == BL_BASELINE_MMSE) ||
           bl_fail(error, "baseline = mmse has no passes");
}

static bool check_model(const uplink_trials *u, const bl_profile *profile, bl_error *error)
{
    const bl_point *p = u->point;
    const int n_chips = profile->cdma.n_chips, least = MIN_PILOTS * SYMBOLS_PER_PILOT;
    if (p->fading != BL_FADING_AUTO && p->fading != BL_FADING_RAYLEIGH)
        return bl_fail(error, "this measure's paths have fading = rayleigh");
    if (fabs(p->cfo_subcarriers) + p->cfo_spread_subcarriers > 0.5)
        return bl_fail(error, "this measure needs user 0's offset within half a subcarrier");
    if (p->measure == BL_MEASURE_LEARNING && p->cfo_spread_subcarriers > 0)
        return bl_fail(error, "measure = learning needs a fixed cfo, with no cfo_spread");
    if (p->measure != BL_MEASURE_LEARNING &&
        (u->n_symbols < least || u->n_symbols > BL_MAX_BLOCK_SYMBOLS))
        return bl_fail(error, "symbols: a block has %d to %d, not %d", least, BL_MAX_BLOCK_SYMBOLS,
                       u->n_symbols);
    for (int i = 0; i < p->delays_samples.count; i++)
        if (p->delays_samples.values[i] >= n_chips)
            return bl_fail(error, "delays_samples must be shorter than the %d chips", n_chips);
    return true;
}

static void init_block(uplink_trials *u, bl_arena *arena, bl_detector_kind detector)
{
    const bl_point *p = u->point;
    const size_t n = u->grid.n_chips;
    const int n_users = p->measure == BL_MEASURE_AIDED        ? p->n_other_users
                        : detector == BL_DETECTOR_PARTIAL_GSC ? p->multiuser.n_users
                                                              : 0;
    u->sent = BL_NEW(arena, bl_cf32, u->n_symbols);
    u->known = BL_NEW(arena, bl_cf32, u->n_symbols);
    if (p->baseline == BL_BASELINE_MMSE) {
        u->fingers = BL_NEW(arena, bl_cf32, n * u->grid.n_fingers);
        u->outputs = BL_NEW(arena, bl_cf32, (size_t)u->n_symbols * u->grid.n_fingers);
        u->covariance = BL_NEW(arena, bl_cf32, n * n);
        u->factor = BL_NEW(arena, bl_cf32, n * n);
        bl_periodogram_init(&u->periodogram, arena, u->n_symbols);
        return;
    }
    bl_iterative_init(&u->iterative, arena,
                      &(bl_iterative_config){.grid = &u->grid,
                                             .code = u->model.codes,
                                             .n_antennas = 1,
                                             .max_symbols = u->n_symbols,
                                             .wide = true,
                                             .one_part = p->baseline == BL_BASELINE_ONE_BLOCKING,
                                             .n_users = n_users});
    if (p->measure == BL_MEASURE_AIDED)
        u->iterative.given_span = u->span = BL_NEW(arena, bl_cf32, n * n_users);
}

static bool init(void *state, bl_arena *arena, const bl_point *p, bl_error *error)
{
    uplink_trials *u = state;
    const bl_profile profile = bl_profile_resolve(&p->profile);
    const bl_detector_kind detector = bl_detector_for(profile.waveform, p->multiuser.detector);
    const int n = profile.cdma.n_chips;
    *u = (uplink_trials){.point = p,
                         .n_symbols = p->n_symbols ? p->n_symbols : USUAL_SYMBOLS,
                         .grid = {.n_fft = n,
                                  .n_chips = n,
                                  .turns_per_subcarrier = 1,
                                  .n_fingers = profile.cdma.n_fingers,
                                  .finger_step_samples = 1}};
    if (!check_detector(p, detector, error) || !check_model(u, &profile, error))
        return false;
    for (int chip = 0; chip < n; chip++)
        u->grid.bins[chip] = chip;
    const bool learns = p->measure == BL_MEASURE_LEARNING;
    u->x = BL_NEW(arena, bl_cf32, (size_t)n * (learns ? 1 : u->n_symbols));
    u->weights = BL_NEW(arena, bl_cf32, n);
    bl_uplink_model_init(&u->model, arena, p);
    if (!bl_arena_check(arena, error))
        return false;
    if (learns) {
        bl_recursive_init(&u->recursive, arena, &u->grid, u->model.codes, p->cfo_subcarriers, 1);
        u->recursive.fixed_step = (float)p->lms_step;
    } else {
        init_block(u, arena, detector);
    }
    return bl_arena_check(arena, error);
}

/* The offset from the bare fingers, before anything is suppressed; then the Wiener weights. */
static const bl_cf32 *run_mmse(uplink_trials *u, const bl_block *block)
{
    const int n = u->grid.n_chips, n_fingers = u->grid.n_fingers;
    bl_chip_fingers(&u->grid, u->model.codes, 0, 1, u->fingers);
    bl_adjoint_product(u->outputs, u->fingers, block->x, n_fingers, n, block->n_symbols);
    bl_periodogram_clear(&u->periodogram);
    for (int l = 0; l < n_fingers; l++)
        bl_periodogram_add(&u->periodogram, u->outputs + l, n_fingers, block->known,
                           block->n_symbols);
    bl_block_correlate(block, block->known, bl_periodogram_peak(&u->periodogram, 0, 0.5, NULL), n,
                       u->weights);
    bl_covariance(u->covariance, block->x, n, block->n_symbols);
    bl_factor(u->factor, u->covariance, 0, n);
    bl_solve(u->factor, u->weights, n, 1);
    return u->weights;
}

static void add_channel_error(uplink_trials *u, bl_random random)
{
    const int n = u->grid.n_chips;
    memcpy(u->span, u->model.signatures + n, (size_t)n * u->point->n_other_users * sizeof *u->span);
    for (bl_cf32 *h = u->span; h < u->span + n * u->point->n_other_users; h += n)
        bl_add_noise(&random, (float)u->point->channel_error * sqrtf(bl_energy(h, n) / (float)n), h,
                     n);
}

static const bl_cf32 *run_block(uplink_trials *u, uint64_t seed, bl_tally *tally)
{
    const int n = u->grid.n_chips, n_pilots = u->n_symbols / SYMBOLS_PER_PILOT;
    const bl_block block = {u->x, u->known, u->n_symbols, .bits_per_symbol = 1};
    bl_random random = bl_random_stream(seed, SYMBOL_STREAM);
    for (int i = 0; i < u->n_symbols; i++)
        u->sent[i] = bl_uplink_model_next(&u->model, &random, u->x + i * n);
    memcpy(u->known, u->sent, n_pilots * sizeof *u->known);
    if (u->point->baseline == BL_BASELINE_MMSE)
        return run_mmse(u, &block);
    if (u->span)
        add_channel_error(u, bl_random_stream(seed, ERROR_STREAM));
    bl_iterative *r = &u->iterative;
    bl_iterative_run(r, &block);
    if (u->point->pass)
        return r->pass_weights + (BL_MIN(u->point->pass, r->n_passes) - 1) * n;
    /* Good weights are not enough: the offset must hold the phase to the block's end. */
    int n_wrong = 0;
    for (int i = n_pilots; i < u->n_symbols; i++)
        n_wrong += !(crealf(r->symbols[i]) * crealf(u->sent[i]) > 0);
    bl_ratio_add(&tally->bits, n_wrong, u->n_symbols - n_pilots);
    return r->weights;
}

static const bl_cf32 *run_learning(uplink_trials *u, uint64_t seed)
{
    bl_random random = bl_random_stream(seed, SYMBOL_STREAM);
    bl_recursive_reset(&u->recursive);
    for (int i = 0; i < u->n_symbols; i++) {
        if (i && i == u->point->redraw_symbol)
            bl_uplink_model_draw_paths(&u->model, bl_random_stream(seed, NEW_PATH_STREAM));
        const float sent = bl_uplink_model_next(&u->model, &random, u->x);
        bl_recursive_step(&u->recursive, u->x, bl_phasor(u->point->cfo_subcarriers * i),
                          i % SYMBOLS_PER_PILOT ? 0 : sent, 1);
    }
    bl_recursive_weights(&u->recursive, u->weights);
    return u->weights;
}

static bool run(void *state, bl_random *random, bl_tally *tally, bl_error *error)
{
    uplink_trials *u = state;
    (void)error;
    const uint64_t seed = bl_random_bits(random);
    bl_uplink_model_draw_offsets(&u->model, bl_random_stream(seed, OFFSET_STREAM));
    bl_uplink_model_draw_paths(&u->model, bl_random_stream(seed, PATH_STREAM));
    const bl_cf32 *weights = u->point->measure == BL_MEASURE_LEARNING ? run_learning(u, seed)
                                                                      : run_block(u, seed, tally);
    const double sinr = bl_uplink_model_sinr(&u->model, weights);
    const double ideal = bl_uplink_model_ideal_sinr(&u->model);
    bl_ratio_add(&tally->sinr, sinr, 1);
    bl_ratio_add(&tally->ideal_sinr, ideal, 1);
    bl_ratio_add(&tally->gap_db, fmin(bl_to_db(ideal / sinr), worst_gap_db), 1);
    return true;
}

const bl_measure_kind bl_uplink_measure = {.knowledge = "FFT timing and pilots",
                                           .takes = BL_TAKES_USERS | BL_TAKES_DELAYS |
                                                    BL_TAKES_SYMBOLS | BL_TAKES_PASS |
                                                    BL_TAKES_BASELINE,
                                           .batch_trials = BL_USUAL_BATCH,
                                           .state_bytes = sizeof(uplink_trials),
                                           .init = init,
                                           .run = run};

const bl_measure_kind bl_aided_measure = {
    .knowledge = "FFT timing and pilots and other users' channels",
    .takes = BL_TAKES_USERS | BL_TAKES_DELAYS | BL_TAKES_SYMBOLS | BL_TAKES_PASS |
             BL_TAKES_CHANNEL_ERROR,
    .batch_trials = BL_USUAL_BATCH,
    .state_bytes = sizeof(uplink_trials),
    .init = init,
    .run = run};

const bl_measure_kind bl_learning_measure = {.knowledge = "FFT timing and pilots and true offset",
                                             .takes = BL_TAKES_USERS | BL_TAKES_DELAYS |
                                                      BL_TAKES_SYMBOLS | BL_TAKES_REDRAW |
                                                      BL_TAKES_LMS_STEP,
                                             .batch_trials = BL_USUAL_BATCH,
                                             .state_bytes = sizeof(uplink_trials),
                                             .init = init,
                                             .run = run};
