/* Times transmitters, from a test pattern to an sc16 file. */
#include "bench.h"

#include "core/numeric.h"

#include <stdio.h>
#include <string.h>

typedef struct {
    const char *name;
    int n_antennas;
    const char *options[12];
} transmit_case;

#define DS "--profile", "mc-ds-cdma", "--packet-size", "100", "--packets", "20", "--scheme"

static const transmit_case cases[] = {
    {"tx ofdm, 1 antenna", 1, {"--packet-size", "1500", "--packets", "1600"}},
    {"tx ofdm, 4 antennas, beamform",
     4,
     {"--packet-size", "1500", "--packets", "800", "--scheme", "beamform", "--array", "ula:4:0.5",
      "--steer", "25"}},
    {"tx mc-ds-cdma, 4, beamform", 4, {DS, "beamform", "--array", "ula:4:0.5", "--steer", "25"}},
    {"tx mc-ds-cdma, 4, sttd", 4, {DS, "sttd", "--array", "ula:1:0.5:4"}},
    {"tx mc-ds-cdma, 4, ssts", 4, {DS, "ssts", "--array", "ula:2:0.5:2", "--steer", "25"}},
};

static void measure(const char *program, const transmit_case *c)
{
    const char *arguments[5 + BL_COUNT(c->options) + 1] = {program, "tx", "payload", "--format",
                                                           "sc16"};
    memcpy(arguments + 5, c->options, sizeof c->options);
    double baseline[BENCH_ROUNDS], speed[BENCH_ROUNDS], ratio[BENCH_ROUNDS];
    for (int round = 0; round < BENCH_ROUNDS; round++) {
        baseline[round] = baseline_samples_per_cpu_s();
        bench_remove("payload");
        const double cpu_s = bench_run(arguments).cpu_s;
        const long n_bytes = bench_file_size("payload");
        bench_require(n_bytes > 0, "the transmitter wrote nothing");
        speed[round] = (double)n_bytes / sizeof(uint32_t) / c->n_antennas / cpu_s;
        ratio[round] = speed[round] / baseline[round];
    }
    printf("%-34s %8.1f %8.1f %6.1fx\n", c->name, bench_median(baseline) / 1e6,
           bench_median(speed) / 1e6, bench_median(ratio));
    fflush(stdout);
}

void bench_transmit(const char *program, const char *filter)
{
    for (int i = 0; i < BL_COUNT(cases); i++)
        if (strstr(cases[i].name, filter))
            measure(program, &cases[i]);
}
