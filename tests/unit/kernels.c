/*
 * Every SIMD kernel against its plain twin, and the plain ones against their definitions.
 * `make test-neon` defines BL_LIBC_ONLY, which leaves out the tests that need SIMDe or liquid-dsp.
 */
#include "support/testing.h"

#include "kernels/kernels.h"
#include "kernels/resampler.h"

#include <sys/wait.h>
#include <unistd.h>

extern const bl_kernels bl_kernels_avx512_emulated;

enum { SIZE = 16 * 16 * 96 + 64, N_KERNELS = 29 };

typedef struct {
    int m, n;
    float *a, *b, *c; /* random, and not aligned */
    float *r, *l;     /* a covariance, and its factor */
    int16_t *words;
    int8_t *llr;
} inputs;

static float *random_floats(bl_random *random)
{
    float *x = (float *)test_memory(SIZE + 2, sizeof(float)) + 2;
    for (int i = 0; i < SIZE; i++)
        x[i] = (float)bl_random_uniform(random, -1, 1);
    return x;
}

static inputs draw(uint64_t seed, int m, int n)
{
    bl_random random = {seed};
    inputs in = {.m = m, .n = n, .a = random_floats(&random)};
    in.b = random_floats(&random);
    in.c = random_floats(&random);
    in.r = test_memory(SIZE, sizeof(float));
    in.l = test_memory(SIZE, sizeof(float));
    in.words = test_memory(SIZE, sizeof(int16_t));
    in.llr = test_memory(SIZE, 1);
    bl_random_bytes(&random, (uint8_t *)in.words, SIZE * sizeof(int16_t));
    for (int i = 0; i < SIZE; i++)
        in.llr[i] = (int8_t)lrint(bl_random_uniform(&random, -BL_MAX_LLR, BL_MAX_LLR));
    bl_kernels_plain.add_outer(in.r, in.c, BL_MIN(m + 1, 8), m, n);
    bl_kernels_plain.cholesky(in.l, in.r, 0.1f, 0.1f, m, n);
    return in;
}

static void put_complex(float *out, bl_cf32 x)
{
    out[0] = crealf(x);
    out[1] = cimagf(x);
}

static void call_sanitize(const bl_kernels *k, const inputs *in, float *out)
{
    bl_level_sums s;
    for (int spoiled = 0; spoiled < 2; spoiled++, out += 2 * in->n + 8) {
        out[3] = spoiled ? NAN : 2;
        out[8] = spoiled ? -INFINITY : -2;
        out[2 * in->n - 1] = spoiled ? 1e20f : 2;
        k->sanitize(&s, (bl_cf32 *)out, in->n);
        assert_int_equal(s.n_invalid, spoiled ? 3 : 0);
        assert_int_equal(s.n_at_peak, spoiled ? 2 : 3);
        put_complex(out + 2 * in->n, s.sum);
        out[2 * in->n + 2] = s.energy;
    }
}

/* Its results are scaled down, since its roots are rough. */
static void call_limit(const bl_kernels *k, const inputs *in, float *out)
{
    for (int i = 0; i < in->n; i++)
        out[i] = i % 8 == 5 ? 1000 : 1.5f + in->a[i];
    out[in->n] = logf(k->limit(out, in->n));
    for (int i = 0; i < in->n; i++)
        assert_true(i % 8 == 5 ? out[i] < 0.1f : out[i] == 1);
    k->scale_add(out, out, 0.1f, NULL, in->n);
}

/* Results that are not floats are widened into `out`. */
static void call_integer(const bl_kernels *k, int which, const inputs *in, float *out)
{
    enum { N_STEPS = 20 * BL_TRELLIS_STEP, N_OUT = 38 };
    if (which == 0) {
        uint64_t decisions[N_STEPS];
        uint8_t groups[N_STEPS / BL_STATE_BITS];
        k->trellis(decisions, in->llr + 1, N_STEPS);
        k->trace_back(groups, decisions, N_STEPS);
        for (int i = 0; i < 8 * N_STEPS; i++)
            *out++ = (float)(decisions[i / 8] >> 8 * (i % 8) & 255);
        for (int i = 0; i < BL_COUNT(groups); i++)
            *out++ = groups[i];
        return;
    }
    uint16_t places[N_OUT];
    int8_t gathered[BL_GATHER_ROWS * N_OUT], work[BL_GATHER_ROWS * 97];
    for (int i = 0; i < N_OUT; i++)
        places[i] = (uint16_t)(i % 7 ? (uint16_t)in->words[i] % in->n : in->n);
    k->gather(gathered, in->llr + 1, places, work, in->n, N_OUT);
    for (int i = 0; i < BL_COUNT(gathered); i++)
        *out++ = gathered[i];
    int16_t words[2 * 96] = {0};
    float loud[2 * 96];
    k->scale_add(loud, in->a, 1.5f, NULL, 2 * in->n);
    loud[3] = NAN;
    k->to_sc16(words, (const bl_cf32 *)loud, in->n - 3);
    for (int i = 0; i < BL_COUNT(words); i++)
        *out++ = (float)(words[i] % 1000);
    static const int sizes[] = {1, 2, 4, 6, 8};
    for (int s = 0; s < BL_COUNT(sizes); s++) {
        int8_t llr[8 * 96] = {0};
        float gain[96];
        for (int i = 0; i < in->n; i++)
            gain[i] = 30 * fabsf(in->b[i]);
        gain[5] = NAN; /* the limiter must make a number of it */
        k->demap(llr, in->a, gain, 2, 0.125f, sizes[s], in->n);
        for (int i = 0; i < BL_COUNT(llr); i++)
            *out++ = llr[i];
    }
}

static void call(const bl_kernels *k, int which, const inputs *in, float *out)
{
    const int m = in->m, n = in->n;
    const float *a = in->a, *b = in->b, *c = in->c;
    const bl_cf32 *x = (const bl_cf32 *)a;
    bl_cf32 *y = (bl_cf32 *)out, *channels[BL_MAX_ANTENNAS];
    bl_ramp_sums sums;
    for (int i = 0; i < m; i++)
        channels[i] = y + i * 300;
    /* clang-format off */
    switch (which) {
    case 0: case 1: call_integer(k, which, in, out); break;
    case 2: k->from_sc16(channels, in->words + 2, m, 2 * n + 37); break;
    case 3: call_sanitize(k, in, out); break;
    case 4: k->fold(y, x, &(bl_taper){b, m % 2 * 16, 0}, n); break;
    case 5: k->split(out, x, n); break;
    case 6: k->join_product(y, a, b, n + 3, n); break;
    case 7: k->add_sample_power(out, x, n); break;
    case 8: k->add_scaled(y, x, CMPLXF(0.5f, -2), n + m); break;
    case 9: put_complex(out, k->interpolate(x, b, c, 0.3f, n)); break;
    case 10: k->rotate(out, a, b, 0.4f, 7.3f, n); break;
    case 11:
        k->ramp_sums(&sums, a, b, c, c + n, -0.2f, 1.5f, n);
        memcpy(out, &sums, sizeof sums);
        break;
    case 12: put_complex(out, k->dot(a, b, n + 5, n)); break;
    case 13: out[0] = k->dot_rows(a, b, m * n); break;
    case 14: k->scale_add(out, a, 3, m % 2 ? b : NULL, n); break;
    case 15: k->scale_rows(out, a, b, m, n); break;
    case 16: k->smooth(out, a, b, 4 * m, 3, n); break;
    case 17: out[n] = k->sliding_sum(out, a, m, n); break;
    case 18: k->add_product(out, a, b, c, -1, m % 2, m, n); break;
    case 19: k->combine(out, a, b, m, n); k->norm(out + 2 * n, a, m, n); break;
    case 20: k->add_outer(out, a, 5, m, n); break;
    case 21: k->multiply(out, in->r, a, m, n); break;
    case 22: k->cholesky(out, in->r, 0.1f, 0.1f, m, n); break;
    case 23: out[2 * m * n] = k->whiten(out, in->l, a, m, n); break;
    case 24: k->solve(out, in->l, a, m, n); break;
    case 25: k->turn(out, a, 0.4f, -0.173f, m, n); break;
    case 26: k->add_square(out, a, 2, -1, 3, n); break;
    case 27: call_limit(k, in, out); break;
    default: k->invert(out, in->l, m, n); break;
    }
    /* clang-format on */
}

static void compare(const bl_kernels *twin)
{
    enum { FIRST_ROW_KERNEL = 10 };
    const int shapes[][2] = {
        {1, 16},           {2, 96}, {3, 48}, {4, 80}, {8, 32}, {16, 96}, {1, twin->n_lanes},
        {8, twin->n_lanes}};
    float *expected = test_memory(SIZE, sizeof(float)), *got = test_memory(SIZE + 2, sizeof(float));
    got += 2;
    for (int s = 0; s < BL_COUNT(shapes); s++) {
        const inputs in = draw(s, shapes[s][0], shapes[s][1]);
        for (int which = in.n < BL_ROW_STEP ? FIRST_ROW_KERNEL : 0; which < N_KERNELS; which++) {
            /* Filled outputs show a kernel that writes too far, or not far enough. */
            memcpy(expected, in.c, SIZE * sizeof(float));
            memcpy(got, in.c, SIZE * sizeof(float));
            call(&bl_kernels_plain, which, &in, expected);
            call(twin, which, &in, got);
            for (int i = 0; i < SIZE; i++)
                if (!(fabsf(got[i] - expected[i]) <= 1e-4f * (1 + fabsf(expected[i]))))
                    fail_msg("%s kernel %d, m %d, n %d: value %d is %g, not %g", twin->name, which,
                             in.m, in.n, i, got[i], expected[i]);
        }
    }
}

/* A process chooses its table once, so each try is made in a child. */
static bool cap_gives(const char *cap, const char *expected)
{
    const pid_t child = fork();
    if (child == 0) {
        setenv("BEAMLOOP_SIMD", cap, 1);
        const char *level = bl_simd_level(NULL);
        _exit(strcmp(level ? level : "refused", expected) != 0);
    }
    int status = -1;
    return child > 0 && waitpid(child, &status, 0) == child && status == 0;
}

/* Must run before any test that makes the choice. */
TEST(widest_table_is_chosen_unless_capped)
{
    const char *widest = "";
    for (int level = 0; bl_kernels_at(level); level++) {
        widest = bl_kernels_at(level)->name;
        assert_true(cap_gives(widest, widest));
    }
    assert_true(cap_gives("", widest));
#ifdef __aarch64__
    assert_true(cap_gives("", "neon"));
    assert_true(cap_gives("avx2", "refused"));
#else
    assert_true(cap_gives("neon", "refused"));
#endif
}

TEST(native_twins_match_plain)
{
    for (int level = 1; bl_kernels_at(level); level++) {
        print_message("checking %s\n", bl_kernels_at(level)->name);
        compare(bl_kernels_at(level));
    }
}

TEST(solve_and_invert_undo_the_covariance)
{
    const bl_kernels *k = bl_kernels_get();
    for (int m = 1; m <= BL_MAX_ANTENNAS; m++) {
        const int n = 16;
        const inputs in = draw(m, m, n);
        float *r = test_memory(SIZE, sizeof(float)), solved[2 * 16 * 16], inverted[2 * 16 * 16];
        k->add_outer(r, in.b, 2 * m, m, n);
        k->cholesky(in.l, r, 0, 1e-9f, m, n);
        k->solve(solved, in.l, in.a, m, n);
        k->invert(in.r, in.l, m, n);
        k->multiply(inverted, in.r, in.a, m, n);
        /* R x = sum of y (y^H x), worked out in bin 5 without any kernel. */
        for (int i = 0; i < m; i++) {
            double _Complex sum = 0;
            for (const float *y = in.b + 5; y < in.b + 4 * m * m * n; y += 2 * m * n)
                for (int j = 0; j < 2 * m * n; j += 2 * n)
                    sum += CMPLXF(y[2 * i * n], y[2 * i * n + n]) * CMPLXF(y[j], -y[j + n]) *
                           CMPLXF(solved[j + 5], solved[j + n + 5]);
            assert_near(creal(sum), in.a[2 * i * n + 5], 1e-3);
            assert_near(cimag(sum), in.a[2 * i * n + n + 5], 1e-3);
            assert_near(inverted[2 * i * n + 5], solved[2 * i * n + 5], 1e-3);
        }
    }
}

TEST(rotations_match_the_maths_library)
{
    float ones[2 * 1024] = {0}, k[1024], out[2 * 1024];
    for (int i = 0; i < 1024; i++) {
        ones[i] = 1;
        k[i] = (float)(i - 512);
    }
    bl_kernels_get()->rotate(out, ones, k, 0.25f, 0x1.4p-8f, 1024);
    for (int i = 0; i < 1024; i++)
        assert_near(
            cabs(CMPLXF(out[i], out[1024 + i]) - cexp(2 * BL_PI * I * (0.25 + 0x1.4p-8 * k[i]))), 0,
            3e-6);
    for (int level = 0; bl_kernels_at(level); level++) {
        float turned[2 * 1024];
        bl_kernels_at(level)->turn(turned, ones, 0.25f - 512 * 0x1.4p-8f, 0x1.4p-8f, 1, 1024);
        for (int i = 0; i < 2 * 1024; i++)
            assert_near(turned[i], out[i], 2e-5);
    }
}

/* On noise, paths merge late, and on decisions that never cross, not at all. */
TEST(trace_back_follows_the_one_true_path)
{
    enum { N_STEPS = 50 * BL_TRELLIS_STEP };
    const bl_kernels *k = bl_kernels_get();
    uint64_t decisions[N_STEPS];
    uint8_t groups[N_STEPS / BL_STATE_BITS];
    for (int seed = 0; seed < 20; seed++) {
        k->trellis(decisions, draw(seed, 1, 16).llr, N_STEPS);
        if (seed == 0)
            memset(decisions, 0xff, (N_STEPS - 30) * sizeof *decisions);
        k->trace_back(groups, decisions, N_STEPS);
        for (int t = N_STEPS - 1, position = 0; t >= 0; t--) {
            assert_int_equal(groups[t / 6] >> t % 6 & 1, position >> t % 6 & 1);
            position ^= decisions[t] >> position & 1 ? 0 : 1 << t % 6;
        }
    }
}

static void check_inner(const bl_kernels *k)
{
    const inputs in = draw(5, 1, 16);
    const bl_cf32 *a = (const bl_cf32 *)in.a, *b = (const bl_cf32 *)in.b;
    double _Complex sum = 0;
    for (int n = 0; n < 70; sum += conjf(a[n]) * b[n], n++)
        assert_near(cabs(sum - k->inner(a, b, n)), 0, 1e-5);
    enum { STRIDE = 5, MOST = 7 };
    for (int n = 0; n < 140; n += 1 + n / 8) {
        const int count = n % (MOST + 1);
        bl_cf32 sums[MOST], mixed[141], added[141];
        memcpy(mixed, in.c, sizeof mixed);
        memcpy(added, in.c, sizeof added);
        k->inner_each(sums, a, STRIDE, b, count, n);
        k->add_mix(mixed, a, STRIDE, b, count, n);
        for (int j = 0; j < count; j++) {
            assert_near(cabsf(sums[j] - k->inner(a + j * STRIDE, b, n)), 0, 2e-5);
            k->add_scaled(added, a + j * STRIDE, b[j], n);
        }
        for (int i = 0; i < BL_COUNT(mixed); i++)
            assert_near(cabsf(mixed[i] - added[i]), 0, 1e-5);
    }
}

TEST(inner_takes_any_length)
{
    for (int level = 0; bl_kernels_at(level); level++)
        check_inner(bl_kernels_at(level));
}

/* Long trellises run in several stretches at once. */
TEST(long_trellises_match_plain)
{
    enum { MAX_STEPS = 200 * BL_TRELLIS_STEP };
    static uint64_t expected[MAX_STEPS], got[MAX_STEPS];
    const inputs in = draw(6, 1, 16);
    for (int n = 99 * BL_TRELLIS_STEP; n <= MAX_STEPS; n += 20 * BL_TRELLIS_STEP) {
        bl_kernels_plain.trellis(expected, in.llr, n);
        for (int level = 0; bl_kernels_at(level); level++) {
            bl_kernels_at(level)->trellis(got, in.llr, n);
            assert_int_equal(memcmp(got, expected, n * sizeof *got), 0);
        }
    }
}

static void check_filter(const bl_kernels *k, int m)
{
    enum { N = 64, N_TAPS = 3, STRIDE = N + 16 };
    static bl_cf32 outputs[BL_MAX_ANTENNAS][N];
    bl_cf32 *out[BL_MAX_ANTENNAS];
    const inputs in = draw(m, 1, 16);
    const float *planes = in.a + N_TAPS;
    const bl_cf32 *taps = (const bl_cf32 *)in.b;
    for (int o = 0; o < m; o++)
        out[o] = outputs[o];
    k->filter(out, planes, STRIDE, taps, N_TAPS, m, m, N);
    for (int o = 0; o < m; o++) {
        for (int i = 0; i < N; i++) {
            bl_cf32 sum = 0;
            for (int j = 0; j < N_TAPS * m; j++) {
                const float *x = planes + 2 * (j % m) * STRIDE + i - j / m;
                sum += taps[j * m + o] * CMPLXF(x[0], x[STRIDE]);
            }
            assert_near(cabsf(out[o][i] - sum), 0, 1e-5);
        }
    }
}

TEST(filter_and_its_sums_match_their_definitions)
{
    enum { N = 64 };
    double rows[4 * N];
    double _Complex sum = 0;
    const inputs in = draw(7, 1, 16);
    for (int i = 0; i < BL_COUNT(rows); i++)
        rows[i] = in.a[i];
    for (int i = 0; i < N; i++)
        sum += CMPLX(rows[i], rows[N + i]) * CMPLX(rows[2 * N + i], -rows[3 * N + i]);
    for (int level = 0; bl_kernels_at(level); level++) {
        assert_near(cabs(bl_kernels_at(level)->dot_precisely(rows, rows + 2 * N, N, N) - sum), 0,
                    1e-12);
        for (int m = 1; m <= 7; m++)
            check_filter(bl_kernels_at(level), m);
    }
}

#ifdef BL_LIBC_ONLY
#define CASES_WITH_LIBRARIES
#else
#define CASES_WITH_LIBRARIES \
    CASE(emulated_avx512_matches_plain), CASE(resampler_gives_a_tone_at_the_right_times)

TEST(emulated_avx512_matches_plain)
{
    compare(&bl_kernels_avx512_emulated);
    check_inner(&bl_kernels_avx512_emulated);
}

TEST(resampler_gives_a_tone_at_the_right_times)
{
    static const double steps[] = {1 + 40e-6, 0.8, 1.25, 0.1, 3};
    static bl_cf32 in[BL_RESAMPLER_BLOCK], out[11 * BL_RESAMPLER_BLOCK];
    for (int s = 0; s < BL_COUNT(steps); s++) {
        const double cycles = 0.41 / BL_MAX(steps[s], 1);
        for (int i = 0; i < BL_COUNT(in); i++)
            in[i] = bl_phasor(cycles * i);
        bl_resampler resampler;
        bl_resampler_init(&resampler, test_arena(), 1, steps[s]);
        bl_resampler_put(&resampler, &(const bl_cf32 *){in}, BL_COUNT(in));
        const size_t n = bl_resampler_take(&resampler, &(bl_cf32 *){out}, BL_COUNT(out));
        assert_near((double)n * steps[s], BL_COUNT(in) - resampler.n_taps / 2.0, 3);
        for (size_t i = n / 8; i < n; i++)
            assert_near(cabsf(out[i] - bl_phasor(cycles * steps[s] * (double)i)), 0, 1e-3);
    }
}
#endif

RUN_TESTS(CASE(widest_table_is_chosen_unless_capped), CASE(native_twins_match_plain),
          CASE(solve_and_invert_undo_the_covariance), CASE(rotations_match_the_maths_library),
          CASE(trace_back_follows_the_one_true_path), CASE(inner_takes_any_length),
          CASE(long_trellises_match_plain), CASE(filter_and_its_sums_match_their_definitions),
          CASES_WITH_LIBRARIES)
