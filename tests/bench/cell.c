/* The base with 32 busy mobiles on eight antennas, as a replay of what it recorded on the air. */
#include "bench.h"

#include <stdio.h>
#include <stdlib.h>

enum { N_MOBILES = 32, MIN_BYTES = 20000 };

/* All have joined by the first of these, so the time between them is at full load. */
static const char *const ends_s[] = {"1.5", "5"};

void bench_cell(const char *program)
{
    char *scenario = realpath("examples/scenarios/cell-32.ini", NULL);
    bench_require(scenario != NULL, "run the benchmark from the project's folder");
    bench_run((const char *[]){program, "run", scenario, "--duration", ends_s[1], "--set",
                               "base.rx_antennas=8", "--set", "base.command=base --record cell",
                               "--set", "mobile.command=mobile --user {number} --in /dev/zero",
                               NULL});
    free(scenario);
    const double signal_s = strtod(ends_s[1], NULL) - strtod(ends_s[0], NULL);
    double baseline[BENCH_ROUNDS], speed[BENCH_ROUNDS], ratio[BENCH_ROUNDS],
        memory_mb[BENCH_ROUNDS];
    for (int round = 0; round < BENCH_ROUNDS; round++) {
        bench_timing timings[2];
        baseline[round] = baseline_samples_per_cpu_s();
        for (int i = 0; i < 2; i++)
            timings[i] =
                bench_run((const char *[]){program, "base", "cell", "--threads", "1", "--duration",
                                           ends_s[i], "--out", "user{user}", NULL});
        speed[round] = signal_s / (timings[1].cpu_s - timings[0].cpu_s);
        ratio[round] = speed[round] * 1.392e6 / baseline[round];
        memory_mb[round] = timings[1].memory_mb;
    }
    for (int user = 0; user < N_MOBILES; user++) {
        char name[16];
        snprintf(name, sizeof name, "user%d", user);
        bench_require(bench_file_size(name) > MIN_BYTES, "the base lost a mobile");
    }
    printf("%-34s %8.1f %8.1f %6.1fx   %.1fx real time, %.0f MB\n", BENCH_CELL_NAME,
           bench_median(baseline) / 1e6, bench_median(speed) * 1.392, bench_median(ratio),
           bench_median(speed), bench_median(memory_mb));
}
