/* What bounds the gain from more cores: the share of the work that no other thread can take over.
 */
#include "bench.h"

#include "core/numeric.h"

#include <stdio.h>
#include <time.h>

static double cpu_s(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

/* On the output thread, which has done nothing before. */
static void on_frame(void *output_s, const bl_frame *frame)
{
    if (frame->packet.last)
        *(double *)output_s = cpu_s(CLOCK_THREAD_CPUTIME_ID);
}

void bench_scaling(const char *path, int n_antennas, double n_samples)
{
    char address[4300], channels[16];
    snprintf(address, sizeof address, "file:%s", path);
    snprintf(channels, sizeof channels, "%d", n_antennas);
    const char *settings[][2] = {
        {"radio", address}, {"channels", channels}, {"threads", "16"}, {"out", "/dev/null"}};
    bl_options *options = bl_options_create();
    for (int i = 0; i < BL_COUNT(settings); i++)
        bl_options_set(options, settings[i][0], settings[i][1], NULL);
    bl_rx *rx = bl_rx_open(options, NULL);
    double output_s = 0, radio_s = -cpu_s(CLOCK_THREAD_CPUTIME_ID),
           all_s = -cpu_s(CLOCK_PROCESS_CPUTIME_ID);
    bench_require(rx && bl_rx_run(rx, on_frame, &output_s, NULL), "cannot run the receiver");
    radio_s += cpu_s(CLOCK_THREAD_CPUTIME_ID);
    all_s += cpu_s(CLOCK_PROCESS_CPUTIME_ID);
    bl_rx_destroy(rx);
    bl_options_destroy(options);
    const double serial_s = BL_MAX(radio_s, output_s);
    printf("%-34s busiest serial thread %.1f%%; projected %.0f MS/s on 8 cores and %.0f on 16\n",
           "  with --threads 16", 100 * serial_s / all_s,
           1e-6 * n_samples / BL_MAX(serial_s, all_s / 8),
           1e-6 * n_samples / BL_MAX(serial_s, all_s / 16));
}
