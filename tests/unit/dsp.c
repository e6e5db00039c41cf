/* The spatial whitener and the periodogram, on signals whose answers are known. */
#include "support/testing.h"

#include "dsp/periodogram.h"
#include "dsp/whiten.h"

enum { N = 2048, N_BANDS = 3 };

typedef enum { SNAPSHOTS, RUNS, STRIDED, N_LAYOUTS } layout;

/* Signals here are [time][antenna]. */
static bl_cf32 *silence(int m)
{
    return test_memory((size_t)N * m, sizeof(bl_cf32));
}

/* Adds a Gaussian source of that amplitude, as a half-wavelength array sees it. */
static void add_source(bl_cf32 *x, int m, bl_random *random, float amplitude, double sine)
{
    for (int i = 0; i < N; i++) {
        const bl_cf32 sample = amplitude * bl_random_gaussian(random);
        for (int a = 0; a < m; a++)
            x[i * m + a] += sample * bl_phasor(a * sine / 2);
    }
}

static void add_noise(bl_cf32 *x, int m, bl_random *random)
{
    for (int i = 0; i < N * m; i++)
        x[i] += bl_random_gaussian(random);
}

static double _Complex covariance_at(const bl_cf32 *x, int m, int row, int column)
{
    double _Complex sum = 0;
    for (int i = 0; i < N; i++)
        sum += x[i * m + row] * conj(x[i * m + column]);
    return sum / N;
}

static double total_power(const bl_cf32 *x, int m)
{
    double sum = 0;
    for (int a = 0; a < m; a++)
        sum += creal(covariance_at(x, m, a, a));
    return sum;
}

static int index_in(layout kind, int m, int i)
{
    return kind == RUNS ? i % m * N + i / m : kind == STRIDED ? i * N_BANDS : i;
}

static bl_cf32 *lay_out(layout kind, const bl_cf32 *x, int m)
{
    bl_cf32 *y = silence(m * N_BANDS);
    for (int i = 0; i < N * m; i++)
        y[index_in(kind, m, i)] = x[i];
    return y;
}

static bl_spatial_whitener fit(layout kind, const bl_cf32 *x, int m)
{
    bl_spatial_whitener w;
    const float power = kind == RUNS ? bl_whiten_estimate_runs(&w, lay_out(RUNS, x, m), m, N)
                                     : bl_whiten_estimate_snapshots(&w, x, m, N);
    assert_near(power, total_power(x, m), 1e-4 * power);
    bl_whiten_factor(&w, 0);
    return w;
}

static bl_cf32 *whitened(const bl_spatial_whitener *w, layout kind, const bl_cf32 *x)
{
    const int m = w->n_antennas;
    bl_cf32 *y = lay_out(kind, x, m), *out = silence(m);
    if (kind == STRIDED)
        bl_whiten_strided(w, y, N_BANDS, N);
    else
        (kind == RUNS ? bl_whiten_runs : bl_whiten_snapshots)(w, y, N);
    for (int i = 0; i < N * m; i++)
        out[i] = y[index_in(kind, m, i)];
    return out;
}

TEST(whitened_antennas_have_the_identity_as_their_covariance)
{
    bl_random random = {1};
    for (int m = 1; m <= BL_MAX_ANTENNAS; m += m < 4 ? 1 : m) {
        bl_cf32 *x = silence(m);
        add_noise(x, m, &random);
        add_source(x, m, &random, 10, bl_random_uniform(&random, -1, 1));
        add_source(x, m, &random, 3, bl_random_uniform(&random, -1, 1));
        for (layout kind = 0; kind < N_LAYOUTS; kind++) {
            const bl_spatial_whitener w = fit(kind, x, m);
            const bl_cf32 *y = whitened(&w, kind, x);
            for (int i = 0; i < m * m; i++)
                assert_near(cabs(covariance_at(y, m, i / m, i % m) - (i / m == i % m)), 0, 2e-3);
        }
    }
}

/* The directions are orthogonal on four antennas, so the wanted signal should lose nothing. */
TEST(whitening_brings_a_strong_interferer_down_to_the_noise)
{
    enum { M = 4 };
    bl_random random = {2};
    bl_cf32 *interferer = silence(M), *wanted = silence(M), *x = silence(M);
    add_source(interferer, M, &random, 30, 0.3);
    add_source(wanted, M, &random, 1, -0.2);
    add_noise(x, M, &random);
    const bl_spatial_whitener of_noise = fit(SNAPSHOTS, x, M);
    assert_near(bl_whiten_least_power(&of_noise), 1, 0.1);
    for (int i = 0; i < N * M; i++)
        x[i] += interferer[i];
    assert_near(bl_to_db(total_power(interferer, M)), 35.6, 0.3);
    for (layout kind = 0; kind < N_LAYOUTS; kind++) {
        const bl_spatial_whitener w = fit(kind, x, M);
        assert_near(bl_to_db(total_power(whitened(&w, kind, interferer), M)), 0, 0.1);
        assert_near(bl_to_db(total_power(whitened(&w, kind, wanted), M) / total_power(wanted, M)),
                    0, 0.3);
        /* The last antenna's own noise, and that of the other three's mean. */
        assert_near(bl_whiten_least_power(&w), 1 + 1.0 / (M - 1), 0.1);
    }
}

TEST(loading_limits_the_gain_of_a_silent_antenna)
{
    bl_spatial_whitener w;
    bl_cf32 x[2] = {2, 0}, probe[2] = {0, 1};
    bl_whiten_estimate_snapshots(&w, x, 2, 1);
    bl_whiten_factor(&w, 0.01f);
    bl_whiten_snapshots(&w, probe, 1);
    assert_near(cabsf(probe[1]), 10, 1e-3);
}

enum { N_SYMBOLS = 64, STRIDE = 2 };

/* Adds a sequence in which a tone carries random signs, with other samples in between. */
static void add_tone(bl_periodogram *p, bl_random *random, float amplitude, double turns)
{
    bl_cf32 y[N_SYMBOLS * STRIDE], signs[N_SYMBOLS];
    const double phase = bl_random_uniform(random, 0, 1);
    for (int i = 0; i < N_SYMBOLS; i++) {
        signs[i] = bl_random_bits(random) & 1 ? I : -1;
        y[i * STRIDE] = amplitude * signs[i] * bl_phasor(phase + turns * i);
        y[i * STRIDE + 1] = 100;
    }
    bl_periodogram_add(p, y, STRIDE, signs, N_SYMBOLS);
}

TEST(the_periodogram_finds_a_tone_between_its_bins)
{
    bl_random random = {3};
    bl_periodogram p;
    bl_periodogram_init(&p, test_arena(), N_SYMBOLS);
    for (int trial = 0; trial < 100; trial++) {
        const double turns = bl_random_uniform(&random, -0.5, 0.5);
        float power = 0;
        bl_periodogram_clear(&p);
        add_tone(&p, &random, 1, turns);
        add_tone(&p, &random, 2, turns);
        const double found = bl_periodogram_peak(&p, 0, 0.5, &power);
        assert_near(bl_wrap_turns(found - turns), 0, 0.02 / p.n_fft);
        /* The sequences' powers add, and the nearest bin loses up to 0.23 dB. */
        assert_near(bl_to_db(power / (5.0 * N_SYMBOLS * N_SYMBOLS)), -0.11, 0.12);
    }
}

TEST(the_periodogram_keeps_within_its_reach)
{
    bl_random random = {4};
    bl_periodogram p;
    bl_periodogram_init(&p, test_arena(), N_SYMBOLS);
    bl_periodogram_clear(&p);
    assert_near(bl_periodogram_peak(&p, 0.25, 0.1, NULL), 0.25, 1e-9);
    add_tone(&p, &random, 1, 0.11);
    add_tone(&p, &random, 3, -0.3);
    assert_near(bl_periodogram_peak(&p, 0, 0.5, NULL), -0.3, 1e-3);
    assert_near(bl_periodogram_peak(&p, 0.1, 0.05, NULL), 0.11, 1e-3);
    assert_near(bl_periodogram_peak(&p, 1.1, 0.05, NULL), 1.11, 1e-3);
}

RUN_TESTS(CASE(whitened_antennas_have_the_identity_as_their_covariance),
          CASE(whitening_brings_a_strong_interferer_down_to_the_noise),
          CASE(loading_limits_the_gain_of_a_silent_antenna),
          CASE(the_periodogram_finds_a_tone_between_its_bins),
          CASE(the_periodogram_keeps_within_its_reach))
