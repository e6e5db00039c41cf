/* From the moment at which a frame's last sample is due, to its payload, on a paced receiver. */
#include "bench.h"

#include "core/numeric.h"
#include "core/thread.h"

#include <stdio.h>
#include <stdlib.h>
#include <time.h>

enum { N_ANTENNAS = 4, BLOCK_SAMPLES = 2000, N_FRAMES = 3000, MAX_FRAME = 1 << 15 };

static const double rate_hz = 20e6;

typedef struct {
    double start_s, delays_s[N_FRAMES];
    int n_frames;
} record;

static void on_frame(void *context, const bl_frame *frame)
{
    record *r = context;
    if (frame->status == BL_FRAME_OK && r->n_frames < N_FRAMES)
        r->delays_s[r->n_frames++] =
            bl_now_s() - r->start_s - (double)(frame->sample + frame->n_samples) / rate_hz;
}

/* One frame through a channel, which then repeats. Returns its length. */
static size_t make_frame(const bl_profile *profile, bl_cf32 *const *antennas)
{
    static const uint8_t data[BENCH_PACKET_BYTES];
    bl_channel_config config = bl_channel_defaults();
    config.n_antennas = N_ANTENNAS;
    config.snr_db = 30;
    bl_channel *channel = bl_channel_create(&config, NULL);
    bl_tx *tx = bl_tx_create(profile, NULL);
    bench_require(channel && tx, "cannot make the input");
    size_t n = 0;
    const bl_cf32 *frame = bl_tx_frame(
        tx, &(bl_packet){.data = data, .n_bytes = sizeof data, .mcs = BL_MCS_QPSK_1_2}, &n, NULL);
    bl_channel_run(channel, frame, n, antennas);
    n = bl_channel_run(channel, frame, n, antennas);
    bl_channel_destroy(channel);
    bl_tx_destroy(tx);
    return n;
}

static void feed(bl_rx *rx, bl_cf32 *const *antennas, size_t n_frame, double start_s)
{
    for (size_t done = 0, n = 0; done < N_FRAMES * n_frame; done += n) {
        const bl_cf32 *block[N_ANTENNAS];
        n = BL_MIN(BLOCK_SAMPLES, n_frame - done % n_frame);
        for (int a = 0; a < N_ANTENNAS; a++)
            block[a] = antennas[a] + done % n_frame;
        const double wait_s = start_s + (double)(done + n) / rate_hz - bl_now_s();
        if (wait_s > 0)
            nanosleep(&(struct timespec){.tv_nsec = (long)(wait_s * 1e9)}, NULL);
        bl_rx_push(rx, block, n);
    }
}

void bench_latency(void)
{
    static bl_cf32 buffers[N_ANTENNAS][MAX_FRAME];
    static record r;
    bl_cf32 *antennas[N_ANTENNAS];
    for (int a = 0; a < N_ANTENNAS; a++)
        antennas[a] = buffers[a];
    bl_rx_config config = bl_rx_defaults();
    config.n_antennas = N_ANTENNAS;
    config.rate_hz = rate_hz;
    config.live = true;
    config.on_frame = on_frame;
    config.context = &r;
    const size_t n_frame = make_frame(&config.profile, antennas);
    bl_rx *rx = bl_rx_create(&config, NULL);
    bench_require(rx, "cannot make the receiver");
    r.start_s = bl_now_s();
    feed(rx, antennas, n_frame, r.start_s);
    bl_rx_finish(rx, NULL);
    bl_rx_destroy(rx);
    bench_require(r.n_frames > 0, "the receiver lost every frame");
    bench_sort(r.delays_s, r.n_frames);
    printf("%-34s median %.2f ms, 99th percentile %.2f ms, %d of %d frames\n", BENCH_LATENCY_NAME,
           1e3 * r.delays_s[r.n_frames / 2], 1e3 * r.delays_s[r.n_frames * 99 / 100], r.n_frames,
           N_FRAMES);
    fflush(stdout);
}
