/* What FFT, combiner and Viterbi alone would allow on the default profile at qpsk-1/2. */
#include "bench.h"

#include "coding/convolutional.h"
#include "core/numeric.h"
#include "kernels/fft.h"

#include <stdio.h>
#include <time.h>

enum {
    N_FFT = 256,
    N_SYMBOL = 288,
    N_BINS = 208,
    SYMBOL_BITS = 192,
    FRAME_SYMBOLS = 63,
    N_FRAMES = 300
};

static double cpu_s(void)
{
    struct timespec now;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

static void measure(int m)
{
    bl_arena arena = {0};
    bl_viterbi viterbi;
    bl_fft *fft = bl_fft_plan(&arena, N_FFT, BL_FFT_FORWARD);
    bl_cf32 *in = BL_NEW(&arena, bl_cf32, N_FFT), *out = BL_NEW(&arena, bl_cf32, N_FFT);
    float *vector = BL_NEW(&arena, float, 2 * m * N_BINS),
          *plane = BL_NEW(&arena, float, 2 * N_BINS);
    uint8_t bytes[FRAME_SYMBOLS * SYMBOL_BITS / 8];
    bl_viterbi_init(&viterbi, &arena, 8 * sizeof bytes);
    bench_require(!arena.failed, "out of memory");
    double baseline[BENCH_ROUNDS], speed[BENCH_ROUNDS], ratio[BENCH_ROUNDS];
    for (int round = 0; round < BENCH_ROUNDS; round++) {
        baseline[round] = baseline_samples_per_cpu_s();
        const double start_s = cpu_s();
        for (int frame = 0; frame < N_FRAMES; frame++) {
            for (int symbol = 0; symbol < FRAME_SYMBOLS; symbol++) {
                for (int a = 0; a < m; a++)
                    bl_fft_run(fft, in, out);
                viterbi.kernels->combine(plane, vector, vector, m, N_BINS);
            }
            bl_viterbi_decode(&viterbi, 8 * sizeof bytes, bytes);
        }
        speed[round] = (double)N_FRAMES * FRAME_SYMBOLS * N_SYMBOL / (cpu_s() - start_s);
        ratio[round] = speed[round] / baseline[round];
    }
    char name[64];
    snprintf(name, sizeof name, BENCH_LIMIT_NAME ", %d antenna(s)", m);
    printf("%-34s %8.1f %8.1f %6.1fx\n", name, bench_median(baseline) / 1e6,
           bench_median(speed) / 1e6, bench_median(ratio));
    fflush(stdout);
    bl_arena_free(&arena);
}

void bench_limit(void)
{
    static const int counts[] = {1, 4, 8};
    for (int i = 0; i < BL_COUNT(counts); i++)
        measure(counts[i]);
}
