/* The fused transforms of every table, against the sums that define them. */
#include "support/testing.h"

#include "kernels/small_fft.h"

enum { M = 2, MAX_N = BL_MAX_SMALL_FFT, N_WINDOWS = 32, N_BINS = 112 };

static float *noise(int count)
{
    static bl_random random = {1};
    float *x = (float *)test_memory(count + 2, sizeof(float)) + 2;
    for (int i = 0; i < count; i++)
        x[i] = (float)bl_random_uniform(&random, -1, 1);
    return x;
}

static double _Complex at(const float *plane, int i, int n)
{
    return CMPLXF(plane[i], plane[n + i]);
}

static double _Complex wave(int turns, int n)
{
    return cexp(2 * BL_PI * I * (turns % n) / n);
}

static void check_transform(const bl_small_fft *fft, int n_extra, int n_bins)
{
    const int n = fft->n, length = n + n_extra;
    const bl_cf32 *x = (const bl_cf32 *)noise(2 * length);
    const bl_taper taper = {noise(2 * length), n_extra, 288};
    float *plane = noise(2 * n_bins + 1);
    const float after = plane[2 * n_bins];
    fft->kernels->transform(plane, n_bins, x, &taper, fft);
    assert_true(plane[2 * n_bins] == after);
    for (int k = 0; k < n_bins; k++) {
        double _Complex sum = 0;
        for (int i = 0; i < length; i++)
            sum += x[i] * at(taper.plane, i, length) * wave(-i * k, n);
        assert_near(cabs(at(plane, k, n_bins) - sum), 0, 2e-5);
    }
}

static double _Complex response(const float *y, const bl_tones *t, int delay, int n)
{
    double _Complex sum = 0;
    for (int i = 0, k = t->first; k < t->n_bins; i++, k += t->step)
        sum += at(y, k, t->n_bins) * conj(at(t->plane, i, n)) * wave(i * delay, n);
    return sum;
}

static void check_correlate(const bl_small_fft *fft, int first, int step)
{
    const int n = fft->n, n_bins = step * (n - 16);
    const bl_tones tones = {noise(2 * n), n, n_bins, first, step};
    float *y = noise(2 * M * n_bins), *responses = noise(2 * M * n), *power = noise(n);
    fft->kernels->correlate(responses, power, y, &tones, M, fft);
    for (int delay = 0; delay < n; delay++) {
        double sum = 0;
        for (int a = 0; a < M; a++) {
            const double _Complex expected = response(y + 2 * a * n_bins, &tones, delay, n);
            assert_near(cabs(at(responses + 2 * a * n, delay, n) - expected), 0, 2e-5);
            sum += pow(cabs(expected), 2);
        }
        assert_near(power[delay], sum, 1e-3);
    }
}

/* correlate has been checked, and is quicker than the sums. */
static void check_scan(const bl_small_fft *fft, const bl_kernels *kernels)
{
    const bl_tones tones[] = {{noise(2 * 64), 64, N_BINS, 0, 2}, {noise(2 * 64), 64, N_BINS, 1, 2}};
    const bl_scan_plan plan = {fft, tones, BL_COUNT(tones), N_WINDOWS, 4};
    const float *windows = noise(N_WINDOWS * 2 * M * N_BINS);
    float peaks[N_WINDOWS], responses[2 * M * 64], power[64];
    kernels->scan(peaks, bl_arena_alloc(test_arena(), M, BL_SCAN_BYTES), windows, &plan, M);
    for (int w = 0; w < N_WINDOWS; w++) {
        double largest = 0;
        for (int t = 0; t < plan.n_tones; t++) {
            fft->kernels->correlate(responses, power, windows + w * 2 * M * N_BINS, &tones[t], M,
                                    fft);
            for (int delay = 0; delay < 64; delay++) {
                double sum = 0;
                for (int i = 0; i < plan.gate; i++)
                    sum += power[(delay + i) % 64];
                largest = BL_MAX(largest, sum);
            }
        }
        assert_near(peaks[w] / largest, 1, 1e-5);
    }
}

static void check(const bl_kernels *kernels)
{
    static bl_small_fft fft;
    for (int n = 64; n <= MAX_N; n *= 2) {
        if (!bl_small_fft_fits(kernels, n))
            continue;
        bl_small_fft_init(&fft, kernels, n);
        check_transform(&fft, 0, n);
        check_transform(&fft, 32, n - 48);
        check_transform(&fft, n, 16);
        check_correlate(&fft, 0, 1);
        check_correlate(&fft, 0, 2);
        check_correlate(&fft, 1, 2);
    }
    bl_small_fft_init(&fft, &bl_kernels_plain, 64);
    check_scan(&fft, kernels);
}

TEST(fused_transforms_match_their_definitions)
{
    for (int level = 0; bl_kernels_at(level); level++) {
        print_message("checking %s\n", bl_kernels_at(level)->name);
        check(bl_kernels_at(level));
    }
#ifndef BL_LIBC_ONLY
    extern const bl_kernels bl_kernels_avx512_emulated;
    check(&bl_kernels_avx512_emulated);
#endif
}

RUN_TESTS(CASE(fused_transforms_match_their_definitions))
