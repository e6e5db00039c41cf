/* A million symbols through each adaptive filter and tracker, while the users come and go. */
#include "support/testing.h"

#include "channel/interferer.h"
#include "multiuser/codes.h"
#include "multiuser/despread.h"
#include "multiuser/recursive.h"
#include "multiuser/subspace_tracker.h"
#include "multiuser/trained.h"

enum { N_CHIPS = 4, N_BRANCHES = 3, N = N_CHIPS * N_BRANCHES, N_USERS = 3 };
enum { N_SYMBOLS = 1000000, LONG = 66500, SHORT = 5000, N_TRAINING = 200, PILOT_STEP = 10 };

typedef struct {
    float amplitudes[N_USERS], noise;
} scene;

/* Each lasts LONG symbols. The usual scene follows for SHORT, and must then be received well. */
static const scene usual = {{1, 2, 1}, 0.1f};
static const scene upsets[] = {{{0, 0, 0}, 0},      {{0, 0, 0}, 0.1f},        {{1, 100, 0}, 0.1f},
                               {{1, 0, 0}, 0},      {{0, 30, 0.03f}, 0.001f}, {{0, 0, 0}, 1e-4f},
                               {{100, 1, 30}, 0.1f}};

static bl_cf32 signatures[N_USERS][N];
static bl_random generator;

typedef struct {
    void (*step)(const bl_cf32 *x, bl_cf32 known);
    void (*read_weights)(bl_cf32 *weights);
} detector;

/* Each user has a time code, and a gain on each branch. User 0's code is all ones. */
static void draw_signatures(void)
{
    generator = (bl_random){1};
    for (int k = 0; k < N_USERS; k++) {
        for (int i = 0; i < N; i++)
            signatures[k][i] = i < N_BRANCHES ? bl_random_gaussian(&generator)
                                              : signatures[k][i % N_BRANCHES] *
                                                    (k && i / N_BRANCHES == k ? -1 : 1);
        bl_scale(signatures[k], 1 / sqrtf(bl_energy(signatures[k], N)), N);
    }
}

static void play(const detector *d, const scene *s, int n_symbols)
{
    for (int i = 0; i < n_symbols; i++) {
        const uint64_t bits = bl_random_bits(&generator);
        bl_cf32 x[N] = {0};
        if (s->noise > 0)
            bl_add_noise(&generator, s->noise, x, N);
        for (int k = 0; k < N_USERS; k++)
            bl_add_scaled(x, signatures[k], bits >> k & 1 ? s->amplitudes[k] : -s->amplitudes[k],
                          N);
        const bool known = s->amplitudes[0] > 0 && (i < N_TRAINING || i % PILOT_STEP == 0);
        d->step(x, !known ? 0 : bits & 1 ? 1 : -1);
    }
}

static double usual_sinr_db(const bl_cf32 *weights)
{
    double unwanted = bl_energy(weights, N) * usual.noise * usual.noise;
    for (int k = 1; k < N_USERS; k++)
        unwanted += bl_power(usual.amplitudes[k] * bl_inner(weights, signatures[k], N));
    return bl_to_db(bl_power(bl_inner(weights, signatures[0], N)) / unwanted);
}

static double ideal_sinr_db(void)
{
    bl_cf32 rest[N * N] = {0}, factor[N * N], weights[N];
    for (int k = 1; k < N_USERS; k++)
        bl_add_outer(rest, signatures[k], usual.amplitudes[k] * usual.amplitudes[k], N);
    bl_factor(factor, rest, usual.noise * usual.noise, N);
    bl_solve(factor, memcpy(weights, signatures[0], sizeof weights), N, 1);
    return usual_sinr_db(weights);
}

static void endure(const detector *d, double most_weight, double most_gap_db)
{
    bl_cf32 weights[N];
    for (int i = 0; i * (LONG + SHORT) < N_SYMBOLS; i++) {
        play(d, &upsets[i % BL_COUNT(upsets)], LONG);
        d->read_weights(weights);
        assert_near(sqrtf(bl_energy(weights, N)), 0, most_weight);
        play(d, &usual, SHORT);
        d->read_weights(weights);
        assert_near(usual_sinr_db(weights), ideal_sinr_db(), most_gap_db);
    }
}

static bl_trained trained;

static void step_trained(const bl_cf32 *x, bl_cf32 known)
{
    bl_trained_step(&trained, x, known, 1);
}

static void read_trained_weights(bl_cf32 *weights)
{
    for (int i = 0; i < N; i++)
        weights[i] = trained.combiner.weights[i % trained.n] *
                     (trained.n_chips ? trained.despreader.weights[i / trained.n] : 1);
}

static void endure_trained(bool rls, bool chip_based, double most_gap_db)
{
    const bl_training training = bl_training_defaults(rls);
    draw_signatures();
    bl_trained_init(&trained, test_arena(), chip_based ? N_BRANCHES : N, chip_based ? N_CHIPS : 0,
                    &training);
    bl_trained_reset(&trained, (const float[N_CHIPS]){1, 1, 1, 1});
    endure(&(detector){step_trained, read_trained_weights}, 10, most_gap_db);
}

TEST(lms_recovers)
{
    endure_trained(false, false, 1.5);
    endure_trained(false, true, 1.5);
}

TEST(rls_recovers)
{
    endure_trained(true, false, 1);
    endure_trained(true, true, 1);
}

static bl_subspace_tracker tracker;
static bl_subspace subspace;

static void step_tracker(const bl_cf32 *x, bl_cf32 known)
{
    (void)known;
    bl_subspace_tracker_step(&tracker, x);
}

/* PASTd's columns are only roughly orthonormal, and it is read through an orthonormalised copy. */
static void read_tracker_weights(bl_cf32 *weights)
{
    const bool rough = tracker.method == BL_SUBSPACE_PASTD;
    for (int j = 0; j < tracker.rank; j++)
        for (int k = 0; k <= j; k++)
            assert_near(cabsf(bl_inner(tracker.vectors + j * N, tracker.vectors + k * N, N)),
                        j == k, rough ? 3 : 1e-3);
    bl_subspace_tracker_read(&tracker, true, &subspace);
    assert_true(isfinite(subspace.noise) && isfinite(subspace.values[0]));
    bl_subspace_solve_weights(&subspace, signatures[0], false, weights);
    bl_scale(weights, subspace.values[subspace.rank - 1], N);
}

static void endure_tracker(bl_subspace_method method)
{
    draw_signatures();
    bl_subspace_init(&subspace, test_arena(), N);
    bl_subspace_tracker_init(&tracker, test_arena(), method, N, N_USERS + 1, 0.997f);
    bl_subspace_tracker_reset(&tracker);
    endure(&(detector){step_tracker, read_tracker_weights}, 1.01, 3.5);
    assert_in_range(subspace.rank, N_USERS, N_USERS + (method == BL_SUBSPACE_PASTD));
    assert_near(bl_to_db(subspace.noise), bl_to_db(usual.noise * usual.noise), 1);
}

TEST(pastd_recovers)
{
    endure_tracker(BL_SUBSPACE_PASTD);
}

TEST(nahj_recovers)
{
    endure_tracker(BL_SUBSPACE_NAHJ);
}

static bl_recursive recursive;

static void step_recursive(const bl_cf32 *x, bl_cf32 known)
{
    bl_recursive_step(&recursive, x, 1, known, 1);
}

static void read_recursive_weights(bl_cf32 *weights)
{
    bl_recursive_weights(&recursive, weights);
    bl_scale(weights, 1 / sqrtf(bl_energy(recursive.paths, recursive.n_fingers) + 1e-30f), N);
}

TEST(the_recursive_canceller_recovers)
{
    bl_chip_grid grid = {.n_fft = N, .n_chips = N, .turns_per_subcarrier = 1, .n_fingers = 1};
    float code[N];
    for (int chip = 0; chip < N; chip++)
        grid.bins[chip] = chip;
    bl_code_make(BL_CODE_RANDOM, N, 0, code);
    draw_signatures();
    bl_recursive_init(&recursive, test_arena(), &grid, code, 0, 1);
    bl_recursive_reset(&recursive);
    bl_orthonormalise(memcpy(signatures[0], recursive.fingers, sizeof signatures[0]), N, 1);
    endure(&(detector){step_recursive, read_recursive_weights}, 5, 1);
}

static bl_bootstrap bootstrap;

static void step_bootstrap(const bl_cf32 *x, bl_cf32 known)
{
    float outputs[N_USERS], z[N_USERS];
    (void)known;
    for (int k = 0; k < N_USERS; k++)
        outputs[k] = crealf(bl_inner(signatures[k], x, N));
    bl_bootstrap_step(&bootstrap, outputs, 0.001f, z);
}

static void read_bootstrap_weights(bl_cf32 *weights)
{
    assert_true(isfinite(bl_energy((const bl_cf32 *)bootstrap.w, N_USERS * bootstrap.n_row / 2)));
    memcpy(weights, signatures[0], sizeof signatures[0]);
    for (int k = 1; k < N_USERS; k++)
        bl_add_scaled(weights, signatures[k], -bootstrap.w[k], N);
}

/* It works on real parts, so its users' codes are real. */
TEST(the_bootstrap_recovers)
{
    generator = (bl_random){1};
    for (int k = 0; k < N_USERS; k++)
        for (int i = 0; i < N; i++)
            signatures[k][i] = (i / 4 == k && k ? -1 : 1) / sqrtf(N);
    bl_bootstrap_init(&bootstrap, test_arena(), N_USERS);
    bl_bootstrap_reset(&bootstrap);
    endure(&(detector){step_bootstrap, read_bootstrap_weights}, 2, 3);
}

RUN_TESTS(CASE(lms_recovers), CASE(rls_recovers), CASE(pastd_recovers), CASE(nahj_recovers),
          CASE(the_recursive_canceller_recovers), CASE(the_bootstrap_recovers))
