/* What FFT, combiner and Viterbi alone would allow on the default profile at qpsk-1/2. */
#include "bench.h"

#include "coding/viterbi.h"
#include "core/numeric.h"
#include "sync/spectrum.h"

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

/* Returns samples to transform. */
static const bl_cf32 *prepare(bl_spectrum *spectrum, bl_arena *arena)
{
    const bl_cf32 *samples = BL_NEW(arena, bl_cf32, N_FFT);
    bl_spectrum_init(spectrum, arena, N_FFT, 0, N_BINS, 0);
    bench_require(!arena->failed, "out of memory");
    bl_spectrum_shape(spectrum, 0, false);
    bl_spectrum_tune(spectrum, 0, 1);
    return samples;
}

/* Our own transform has to earn its place beside FFTW's. */
static void compare_transforms(void)
{
    bl_arena arena = {0};
    bl_spectrum ways[2];
    _Alignas(64) float plane[2 * N_BINS];
    const bl_cf32 *in = prepare(ways, &arena);
    ways[1] = ways[0];
    ways[1].small_fft = NULL;
    double ratio[BENCH_ROUNDS];
    for (int round = 0; round < BENCH_ROUNDS; round++) {
        double spent_s[2];
        for (int way = 0; way < 2; way++) {
            const double start_s = cpu_s();
            for (int i = 0; i < N_FRAMES * FRAME_SYMBOLS; i++)
                bl_spectrum_plane(&ways[way], in, plane);
            spent_s[way] = cpu_s() - start_s;
        }
        ratio[round] = spent_s[1] / spent_s[0];
    }
    printf("%-34s %.1fx as fast as through FFTW\n", "window and 256-point transform",
           bench_median(ratio));
    bl_arena_free(&arena);
}

static void measure(int m)
{
    bl_arena arena = {0};
    bl_viterbi viterbi;
    bl_spectrum spectrum;
    const bl_cf32 *in = prepare(&spectrum, &arena);
    float *vector = BL_NEW(&arena, float, 2 * m * N_BINS),
          *plane = BL_NEW(&arena, float, 2 * N_BINS);
    uint8_t bytes[FRAME_SYMBOLS * SYMBOL_BITS / 8];
    const int8_t *llr =
        BL_NEW(&arena, int8_t, 2 * (8 * sizeof bytes + BL_TAIL_BITS + BL_TRELLIS_STEP));
    bl_viterbi_init(&viterbi, &arena, 8 * sizeof bytes);
    bench_require(!arena.failed, "out of memory");
    double baseline[BENCH_ROUNDS], speed[BENCH_ROUNDS], ratio[BENCH_ROUNDS];
    for (int round = 0; round < BENCH_ROUNDS; round++) {
        baseline[round] = baseline_samples_per_cpu_s();
        const double start_s = cpu_s();
        for (int frame = 0; frame < N_FRAMES; frame++) {
            for (int symbol = 0; symbol < FRAME_SYMBOLS; symbol++) {
                for (int a = 0; a < m; a++)
                    bl_spectrum_plane(&spectrum, in, vector + 2 * a * N_BINS);
                viterbi.kernels->combine(plane, vector, vector, m, N_BINS);
            }
            bl_viterbi_decode(&viterbi, llr, 8 * sizeof bytes, bytes);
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
    compare_transforms();
}
