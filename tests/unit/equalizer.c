/* Holds each row of the table of combiners against closed-form theory. */
#include "support/testing.h"

#include "array/fading_equalizer.h"
#include "array/geometry.h"

/* Two subarrays of two, a user, and one interferer, all flat across the bins. */
enum { M = 4, N = 4 * BL_ROW_STEP, SIZE = 2 * M * N, N_SYMBOLS = 256, N_PILOTS = 32 };
static const double noise = 0.01, user_deg = 10;

typedef struct {
    bl_array array;
    bl_random random;
    double _Complex h[M], g[M]; /* the user's channel, and the interferer's */
} scene;

static double _Complex inner(const double _Complex *a, const double _Complex *b, int n)
{
    double _Complex sum = 0;
    for (int i = 0; i < n; i++)
        sum += conj(a[i]) * b[i];
    return sum;
}

static double power(double _Complex x)
{
    return creal(x * conj(x));
}

static scene draw_scene(int seed)
{
    scene s = {.random = bl_random_stream(seed, 0)};
    assert_true(bl_geometry_load(&s.array.geometry, "ula:2:0.5:2", NULL));
    double _Complex user[M], interferer[M];
    bl_geometry_steer(&s.array.geometry, user_deg, user);
    bl_geometry_steer(&s.array.geometry, bl_random_uniform(&s.random, -50, -20), interferer);
    for (int first = 0; first < M; first += 2) {
        const double _Complex h =
            (first ? 0.4 : 0.7) * bl_phasor(bl_random_uniform(&s.random, 0, 1));
        const double _Complex g = 0.4 * bl_phasor(bl_random_uniform(&s.random, 0, 1));
        for (int i = 0; i < 2; i++) {
            s.h[first + i] = h * user[i];
            s.g[first + i] = g * interferer[i];
        }
    }
    return s;
}

/* |w^H h|^2 / (w^H R w), with R = noise I + g g^H. */
static double sinr_of(const scene *s, const double _Complex *w)
{
    return power(inner(w, s->h, M)) / (noise * creal(inner(w, w, M)) + power(inner(w, s->g, M)));
}

/* R^-1 h on n antennas, by the Sherman-Morrison formula. */
static void optimum(double _Complex *w, const double _Complex *h, const double _Complex *g, int n)
{
    for (int a = 0; a < n; a++)
        w[a] = (h[a] - g[a] * inner(g, h, n) / (noise + inner(g, g, n))) / noise;
}

static double max_sinr_theory(const scene *s)
{
    double _Complex w[M];
    optimum(w, s->h, s->g, M);
    return creal(inner(s->h, w, M));
}

/* Every antenna has the same interference power here, so MRC is w = h. */
static double mrc_theory(const scene *s)
{
    return sinr_of(s, s->h);
}

static double select_theory(const scene *s)
{
    double best = 0;
    for (int a = 0; a < M; a++)
        best = fmax(best, power(s->h[a]) / (noise + power(s->g[a])));
    return best;
}

/* A GSC on a plane wave is its subarray's optimum R^-1 h, which already has the scale of MRC. */
static double gsc_theory(const scene *s)
{
    double _Complex w[M];
    for (int first = 0; first < M; first += 2)
        optimum(w + first, s->h + first, s->g + first, 2);
    return sinr_of(s, w);
}

static double theory_db(bl_combiner_kind kind, const scene *s)
{
    static double (*const theories[BL_COMBINER_COUNT])(const scene *) = {
        [BL_COMBINER_MAX_SINR] = max_sinr_theory,
        [BL_COMBINER_MRC] = mrc_theory,
        [BL_COMBINER_SELECT] = select_theory,
        [BL_COMBINER_GSC] = gsc_theory};
    assert_non_null(theories[kind]); /* a new combiner brings its own */
    return bl_to_db(theories[kind](s));
}

static void put(float *planes, int plane, int bin, double _Complex x)
{
    planes[2 * plane * N + bin] = (float)creal(x);
    planes[(2 * plane + 1) * N + bin] = (float)cimag(x);
}

static double _Complex get(const float *planes, int plane, int bin)
{
    return planes[2 * plane * N + bin] + I * planes[(2 * plane + 1) * N + bin];
}

static void draw_symbol(scene *s, float *y, float *sent)
{
    for (int k = 0; k < N; k++) {
        const bl_cf32 x = bl_phasor(bl_random_uniform(&s->random, 0, 1));
        const bl_cf32 other = bl_random_gaussian(&s->random);
        put(sent, 0, k, x);
        for (int a = 0; a < M; a++)
            put(y, a, k,
                s->h[a] * x + s->g[a] * other + sqrt(noise) * bl_random_gaussian(&s->random));
    }
}

/* The SINR that the weights reach on the true scene, and the one predicted, as means over bins. */
static void check_weights(const scene *s, const bl_estimator *e, double expected_db,
                          double within_db)
{
    double reached = 0, predicted = 0;
    for (int k = 0; k < N; k++) {
        double _Complex w[M];
        for (int a = 0; a < M; a++)
            w[a] = get(e->weights, a, k);
        assert_near(cabs(inner(w, s->h, M) - 1), 0, within_db);
        reached += sinr_of(s, w) / N;
        predicted += e->sinr[k] / N;
    }
    assert_near(bl_to_db(reached), expected_db, within_db);
    assert_near(bl_to_db(predicted), expected_db, within_db);
}

TEST(on_the_true_channel_and_covariance_each_rule_is_exact)
{
    bl_estimator e;
    bl_estimator_init(&e, test_arena(), M, N);
    for (int seed = 0; seed < 10; seed++) {
        const scene s = draw_scene(seed);
        float g[SIZE];
        memset(e.covariance, 0, sizeof(float[M * M * N]));
        for (int k = 0; k < N; k++) {
            e.used[k] = 1;
            e.n_snapshots[k] = INFINITY;
            for (int a = 0; a < M; a++) {
                put(e.channel, a, k, s.h[a]);
                put(g, a, k, s.g[a]);
                e.covariance[a * (M + 1) * N + k] = (float)noise;
            }
        }
        e.kernels->add_outer(e.covariance, g, 1, M, N);
        bl_estimator_factor(&e);
        for (bl_combiner_kind kind = 0; kind < BL_COMBINER_COUNT; kind++) {
            if (!bl_combiner_rule_of(kind)->solve)
                continue;
            bl_combiner_rule_of(kind)->solve(&e);
            check_weights(&s, &e, theory_db(kind, &s), 0.01);
        }
    }
}

TEST(trained_on_a_static_channel_each_row_reaches_its_theory)
{
    float *y = test_memory(N_SYMBOLS, sizeof(float[SIZE]));
    float *sent = test_memory(N_SYMBOLS, sizeof(float[2 * N]));
    for (int seed = 0; seed < 4; seed++) {
        scene s = draw_scene(seed);
        for (int i = 0; i < N_SYMBOLS; i++)
            draw_symbol(&s, y + i * SIZE, sent + i * 2 * N);
        for (bl_combiner_kind kind = 0; kind < BL_COMBINER_COUNT; kind++) {
            bl_equalizer q;
            bl_estimator e;
            assert_true(bl_array_check(&s.array, kind, M, NULL));
            bl_estimator_init(&e, test_arena(), M, N);
            bl_equalizer_init(&q, test_arena(), kind,
                              &(bl_equalizer_config){
                                  .array = &s.array, .m = M, .n = N, .max_snapshots = N_SYMBOLS});
            bl_equalizer_fit(
                &q, &e,
                &(bl_training_block){
                    .y = y, .sent = sent, .n_symbols = N_SYMBOLS, .min_snapshots = N_SYMBOLS});
            check_weights(&s, &e, theory_db(kind, &s), 0.3);
            assert_int_equal(q.bearings.count, q.rule->gives_bearings);
            if (q.rule->gives_bearings)
                assert_near(q.bearings.degrees[0], user_deg, 1);
        }
    }
}

/* |a|^2 / var(symbol - a sent), with the gain a fitted, so that shrinking the symbols gains
 * nothing. */
static double fading_sinr_db(scene *s, bl_combiner_kind kind)
{
    float index[N], y[SIZE], sent[2 * N], symbol[2 * N], sinr[N];
    int slots[N_PILOTS];
    for (int k = 0; k < N; k++)
        index[k] = (float)k;
    bl_fading_equalizer f;
    bl_fading_equalizer_init(&f, test_arena(),
                             &(bl_fading_equalizer_config){.combiner = kind,
                                                           .array = &s->array,
                                                           .m = M,
                                                           .n = N,
                                                           .max_pilots = N_PILOTS,
                                                           .index = index});
    for (int p = 0; p < N_PILOTS; p++) {
        slots[p] = p * BL_PILOT_SPACING;
        draw_symbol(s, y, sent);
        bl_fading_equalizer_take(&f, y, sent, p, N_PILOTS);
    }
    bl_fading_equalizer_fit(&f, slots, N_PILOTS, 0);
    const int n_cells = (N_PILOTS - 1) * N;
    double total = 0;
    double _Complex gain = 0;
    for (int p = 1; p < N_PILOTS; p++) {
        draw_symbol(s, y, sent);
        bl_fading_equalizer_apply(&f, slots[p] - 2, y, 0, 0, symbol, sinr);
        for (int k = 0; k < N; k++) {
            total += power(get(symbol, 0, k)) / n_cells;
            gain += get(symbol, 0, k) * conj(get(sent, 0, k)) / n_cells;
        }
    }
    return bl_to_db(power(gain) / (total - power(gain)));
}

TEST(in_the_fading_equaliser_each_row_reaches_its_theory)
{
    for (int seed = 0; seed < 4; seed++) {
        scene s = draw_scene(seed);
        /* Theory knows the channel and the covariance. Estimating both may cost up to 2 dB. */
        for (bl_combiner_kind kind = 0; kind < BL_COMBINER_COUNT; kind++)
            assert_near(fading_sinr_db(&s, kind), theory_db(kind, &s) - 0.85, 1.15);
    }
}

TEST(a_kind_without_a_row_or_its_geometry_is_refused)
{
    const bl_array none = {0};
    assert_null(bl_combiner_rule_of(BL_COMBINER_COUNT));
    assert_false(bl_array_check(&none, BL_COMBINER_COUNT, M, NULL));
    for (bl_combiner_kind kind = 0; kind < BL_COMBINER_COUNT; kind++) {
        const bool needs_geometry = bl_combiner_needs_geometry(kind);
        assert_non_null(bl_combiner_names[kind]);
        assert_int_equal(bl_array_check(&none, kind, M, NULL), !needs_geometry);
        bl_combiner *combiner = bl_combiner_create(kind, M, N, N_SYMBOLS, NULL);
        assert_int_equal(combiner == NULL, needs_geometry);
        bl_combiner_destroy(combiner);
    }
}

RUN_TESTS(CASE(on_the_true_channel_and_covariance_each_rule_is_exact),
          CASE(trained_on_a_static_channel_each_row_reaches_its_theory),
          CASE(in_the_fading_equaliser_each_row_reaches_its_theory),
          CASE(a_kind_without_a_row_or_its_geometry_is_refused))
