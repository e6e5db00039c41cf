/* The channel model against closed-form theory. */
#include "support/testing.h"

#include "channel/noise.h"
#include "dsp/nco.h"

enum { N = 1 << 16 };

static bl_cf32 input[N], storage[BL_MAX_ANTENNAS][N + 128];

static size_t run(const bl_channel_config *config, const bl_cf32 *in, size_t n, bl_cf32 *response)
{
    bl_cf32 *out[BL_MAX_ANTENNAS];
    for (int a = 0; a < BL_MAX_ANTENNAS; a++)
        out[a] = storage[a];
    bl_channel *channel = bl_channel_create(config, NULL);
    assert_non_null(channel);
    if (response)
        bl_channel_response(channel, 0, 0, response);
    n = bl_channel_run(channel, in, n, out);
    bl_channel_destroy(channel);
    return n;
}

static bl_channel_config unit_power(void)
{
    bl_channel_config config = bl_channel_defaults();
    config.signal_power = 1;
    for (int i = 0; i < N; i++)
        input[i] = 1;
    return config;
}

static double mean_power(int n_antennas, size_t n)
{
    double sum = 0;
    for (int a = 0; a < n_antennas; a++)
        for (size_t i = 0; i < n; i++)
            sum += bl_power(storage[a][i]);
    return sum / (double)n / n_antennas;
}

/* BPSK with maximal-ratio combining on the true channel. */
static double error_rate(bl_channel_config config, int n_draws, int n_bits)
{
    int n_errors = 0;
    for (config.seed = 0; config.seed < (uint64_t)n_draws; config.seed++) {
        bl_cf32 h[BL_MAX_ANTENNAS];
        run(&config, input, n_bits, h);
        for (int i = 0; i < n_bits; i++) {
            bl_cf32 sum = 0;
            for (int a = 0; a < config.n_antennas; a++)
                sum += conjf(h[a]) * storage[a][i];
            n_errors += crealf(sum) < 0;
        }
    }
    return (double)n_errors / n_draws / n_bits;
}

TEST(awgn_error_rate_follows_erfc)
{
    bl_channel_config config = unit_power();
    for (int snr_db = 0; snr_db <= 6; snr_db += 3) {
        config.snr_db = snr_db;
        const double theory = erfc(sqrt(bl_from_db(snr_db))) / 2;
        assert_near(error_rate(config, 16, N) / theory, 1, 0.06);
    }
}

TEST(rayleigh_error_rate_follows_the_diversity_formula)
{
    bl_channel_config config = unit_power();
    config.fading = BL_FADING_RAYLEIGH;
    config.snr_db = 2;
    const double snr = bl_from_db(config.snr_db), p = (1 - sqrt(snr / (1 + snr))) / 2, q = 1 - p;
    const double theory[] = {p, p * p * (1 + 2 * q), p * p * p * (1 + 3 * q + 6 * q * q)};
    for (config.n_antennas = 1; config.n_antennas <= 3; config.n_antennas++)
        assert_near(error_rate(config, 15000, 32) / theory[config.n_antennas - 1], 1, 0.06);
}

/* The Jakes spectrum is the transform of this autocorrelation. */
TEST(doppler_decorrelates_as_a_bessel_function)
{
    enum { N_LAGS = 12, STEP = 64 };
    bl_channel_config config = unit_power();
    config.fading = BL_FADING_RAYLEIGH;
    config.doppler_cycles = 0.002;
    config.n_antennas = 16;
    double _Complex sums[N_LAGS] = {0};
    for (config.seed = 0; config.seed < 100; config.seed++) {
        run(&config, input, 4096, NULL);
        for (int a = 0; a < 16; a++)
            for (int i = 0; i < 3000; i += 100)
                for (int lag = 0; lag < N_LAGS; lag++)
                    sums[lag] += storage[a][i + lag * STEP] * conjf(storage[a][i]) / 48000;
    }
    for (int lag = 0; lag < N_LAGS; lag++)
        assert_near(cabs(sums[lag] - j0(2 * BL_PI * 0.002 * lag * STEP)), 0, 0.03);
}

static bl_channel_config two_subarrays(void)
{
    bl_channel_config config = unit_power();
    assert_true(bl_geometry_load(&config.geometry, "ula:4:0.5:2", NULL));
    config.n_antennas = 8;
    config.fading = BL_FADING_RAYLEIGH;
    config.arrivals[0] = (bl_arrivals){2, {-40, 10}};
    config.spread_deg = 8;
    return config;
}

/* E[h(s) conj(h(0))] at half a wavelength, for Gaussian angles about each bearing. */
static double _Complex spatial_correlation(const bl_arrivals *arrivals, double spread_deg, int s)
{
    double _Complex sum = 0;
    for (int path = 0; path < arrivals->count; path++) {
        for (int i = -100; i <= 100; i++) {
            const double z = i / 20.0, degrees = arrivals->degrees[path] + z * spread_deg;
            sum += cexp(-z * z / 2 + I * BL_PI * s * sin(degrees * BL_PI / 180));
        }
    }
    return sum / 20 / sqrt(2 * BL_PI) / arrivals->count;
}

TEST(clusters_correlate_within_a_subarray_and_not_between)
{
    enum { N_DRAWS = 4000 };
    bl_channel_config config = two_subarrays();
    config.tau_samples = 0.25;
    double _Complex sums[8][8] = {0};
    double fourth_moment = 0;
    for (config.seed = 0; config.seed < N_DRAWS; config.seed++) {
        bl_cf32 h[8];
        run(&config, input, 0, h);
        for (int i = 0; i < 64; i++)
            sums[i / 8][i % 8] += h[i / 8] * conjf(h[i % 8]) / N_DRAWS;
        fourth_moment += (pow(bl_power(h[1]), 2) + pow(bl_power(h[6]), 2)) / (2 * N_DRAWS);
    }
    for (int a = 0; a < 8; a++) {
        for (int b = 0; b < 8; b++) {
            const double _Complex theory =
                a / 4 == b / 4 ? spatial_correlation(config.arrivals, 8, a - b) : 0;
            assert_near(cabs(sums[a][b] - theory), 0, 0.045);
        }
    }
    assert_near(fourth_moment, 2, 0.15); /* as for Rayleigh fading */
}

TEST(clusters_decorrelate_as_a_bessel_function)
{
    enum { N_LAGS = 12, STEP = 64 };
    bl_channel_config config = two_subarrays();
    config.doppler_cycles = 0.002;
    double _Complex sums[N_LAGS] = {0};
    for (config.seed = 0; config.seed < 300; config.seed++) {
        run(&config, input, 4096, NULL);
        for (int a = 0; a < 8; a++)
            for (int i = 0; i < 3000; i += 100)
                for (int lag = 0; lag < N_LAGS; lag++)
                    sums[lag] += storage[a][i + lag * STEP] * conjf(storage[a][i]) / 72000;
    }
    for (int lag = 0; lag < N_LAGS; lag++)
        assert_near(cabs(sums[lag] - j0(2 * BL_PI * 0.002 * lag * STEP)), 0, 0.03);
}

TEST(each_tap_of_an_interferer_comes_from_its_own_bearing)
{
    bl_channel_config config = two_subarrays();
    config.fading = BL_FADING_SCALED;
    config.spread_deg = 0;
    config.tau_samples = 2;
    config.n_interferers = 1;
    config.arrivals[1] = (bl_arrivals){1, {30}};
    for (int moves = 0; moves < 2; moves++) {
        config.doppler_cycles = moves * 0.004;
        assert_near(mean_power(8, run(&config, NULL, N, NULL)), 1, 0.05);
        for (int i = 0; i < N; i += 997)
            assert_near(cabsf(storage[6][i] - I * storage[5][i]), 0, 1e-4);
    }
}

TEST(bearings_need_a_geometry_that_fits)
{
    bl_error error;
    bl_channel_config config = two_subarrays();
    config.n_antennas = 6;
    assert_null(bl_channel_create(&config, &error));
    assert_non_null(strstr(error.message, "6 antennas"));
    config.geometry = (bl_geometry){0};
    assert_null(bl_channel_create(&config, &error));
    assert_non_null(strstr(error.message, "geometry"));
}

TEST(taps_decay_exponentially)
{
    bl_channel_config config = unit_power();
    config.fading = BL_FADING_RAYLEIGH;
    config.tau_samples = 4;
    config.n_antennas = 16;
    memset(input + 1, 0, 16 * sizeof *input);
    double powers[16] = {0};
    for (config.seed = 0; config.seed < 500; config.seed++) {
        run(&config, input, 16, NULL);
        for (int i = 0; i < 16 * 16; i++)
            powers[i % 16] += bl_power(storage[i / 16][i % 16]) / 8000;
    }
    for (int n = 0; n < 16; n++)
        assert_near(powers[n] / ((1 - exp(-0.25)) * exp(-n / 4.0)), 1, 0.05);
}

TEST(snr_and_sir_do_not_depend_on_the_antenna_count)
{
    bl_random random = {1};
    for (int m = 1; m <= BL_MAX_ANTENNAS; m *= 2) {
        bl_channel_config config = unit_power();
        config.n_antennas = m;
        config.fading = BL_FADING_SCALED;
        config.tau_samples = 1;
        for (int i = 0; i < N; i++)
            input[i] = bl_random_gaussian(&random);
        assert_near(bl_to_db(mean_power(m, run(&config, input, N, NULL))), 0, 0.1);
        config.snr_db = 7;
        assert_near(bl_to_db(mean_power(m, run(&config, NULL, N, NULL))), -7, 0.1);
        config.snr_db = INFINITY;
        config.n_interferers = 3;
        config.sir_db = -20;
        assert_near(bl_to_db(mean_power(m, run(&config, NULL, N, NULL))), 20, 0.1);
    }
}

TEST(every_interferer_has_its_power_from_its_start)
{
    bl_channel_config config = unit_power();
    config.n_interferers = 1;
    config.interferers_at = N / 2;
    for (config.interferer = 0; config.interferer <= BL_INTERFERER_OFDM; config.interferer++) {
        run(&config, NULL, N, NULL);
        assert_true(mean_power(1, N / 2) == 0);
        assert_near(mean_power(1, N), 0.5, 0.02);
    }
}

TEST(offsets_have_the_documented_signs)
{
    bl_channel_config config = unit_power();
    config.cfo_cycles = 0.01;
    config.clock_ppm = 500;
    assert_near((double)run(&config, input, N, NULL), (N - 24) / 1.0005, 1.5);
    assert_near(bl_turns(storage[0][5001] * conjf(storage[0][5000])), 0.01, 1e-5);
}

TEST(an_oscillator_holds_past_2_to_the_32_samples)
{
    const uint64_t n = (1ull << 34) + 3;
    bl_nco oscillator = {.step = bl_nco_turns(0x1.8p-4 + 0x1p-36)};
    oscillator.phase += oscillator.step * n;
    assert_near(cabsf(bl_nco_next(&oscillator) - bl_phasor(0.25 + 3 * 0x1.8p-4)), 0, 1e-5);
}

TEST(tabled_noise_has_unit_power_and_gaussian_tails)
{
    enum { COUNT = 1 << 21 };
    bl_cf32 *x = test_memory(COUNT, sizeof *x);
    bl_add_tabled_noise(&(bl_random){1}, 1, x, COUNT);
    double power = 0;
    for (int i = 0; i < COUNT; i++)
        power += bl_power(x[i]) / COUNT;
    assert_near(power, 1, 0.003);
    for (int level = -3; level <= 3; level++) {
        const double expected = COUNT * erfc(level) / 2;
        int n_above = 0;
        for (int i = 0; i < COUNT; i++)
            n_above += cimagf(x[i]) > (float)level;
        assert_near(n_above, expected, 4 * sqrt(expected * (1 - expected / COUNT)));
    }
}

RUN_TESTS(CASE(tabled_noise_has_unit_power_and_gaussian_tails), CASE(awgn_error_rate_follows_erfc),
          CASE(rayleigh_error_rate_follows_the_diversity_formula),
          CASE(doppler_decorrelates_as_a_bessel_function),
          CASE(clusters_correlate_within_a_subarray_and_not_between),
          CASE(clusters_decorrelate_as_a_bessel_function),
          CASE(each_tap_of_an_interferer_comes_from_its_own_bearing),
          CASE(bearings_need_a_geometry_that_fits), CASE(taps_decay_exponentially),
          CASE(snr_and_sir_do_not_depend_on_the_antenna_count),
          CASE(every_interferer_has_its_power_from_its_start),
          CASE(offsets_have_the_documented_signs),
          CASE(an_oscillator_holds_past_2_to_the_32_samples))
