/* One end of a two-way link with two streams, at full load. Its peer and the air are other
 * processes. */
#include "bench.h"

#include <stdio.h>
#include <stdlib.h>

/* The end's own process also simulates its converters, which a USRP would do. The status is the
 * end's. */
static const char script[] = "export XDG_RUNTIME_DIR=$PWD\n"
                             "printf '[node a]\\nantennas=2\\n[node b]\\nantennas=2\\n[link a <-> "
                             "b]\\nsnr_db=33\\ncables=0>0,1>1\\n' >link.ini\n"
                             "\"$0\" air link.ini --name $2 --set duration=$1 --quiet &\n"
                             "\"$0\" link --radio air:$2/b --quiet &\n"
                             "exec \"$0\" link --radio air:$2/a --quiet\n";

void bench_link(const char *program)
{
    static const char *const lengths_s[] = {"0.1", "0.6"};
    const double signal_s = strtod(lengths_s[1], NULL) - strtod(lengths_s[0], NULL);
    double cores[BENCH_ROUNDS], ratio[BENCH_ROUNDS], memory_mb[BENCH_ROUNDS];
    for (int round = 0; round < BENCH_ROUNDS; round++) {
        bench_timing timings[2];
        const double baseline = baseline_samples_per_cpu_s();
        for (int i = 0; i < 2; i++) {
            char name[32];
            snprintf(name, sizeof name, "bench%d%d", round, i);
            timings[i] = bench_run(
                (const char *[]){"/bin/sh", "-c", script, program, lengths_s[i], name, NULL});
        }
        cores[round] = (timings[1].cpu_s - timings[0].cpu_s) / signal_s;
        ratio[round] = 10e6 / cores[round] / baseline;
        memory_mb[round] = timings[1].memory_mb;
    }
    printf("%-34s %17s %6.1fx   %.2f cores, %.0f MB\n", BENCH_LINK_NAME, "", bench_median(ratio),
           bench_median(cores), bench_median(memory_mb));
}
