/* Two streams of 802.11n at MCS 15, on two antennas. */
#include "bench.h"

#include "core/numeric.h"
#include "radio/sample_format.h"

#include <stdio.h>
#include <stdlib.h>

enum { N_STREAMS = 2, N_FRAMES = 50, MAX_FRAME = 4096, TOTAL_VALUES = 64 << 20 };

/* 64-QAM at rate 5/6 on as many antennas as streams needs more than the other cases' 30 dB. */
static const double snr_db = 40;

static bl_channel *make_path(int stream)
{
    bl_channel_config config = bl_channel_defaults();
    config.n_antennas = N_STREAMS;
    config.snr_db = stream ? INFINITY : snr_db;
    config.fading = BL_FADING_SCALED;
    config.tau_samples = 1;
    config.cfo_cycles = 0.3 / 256;
    config.clock_ppm = 10;
    config.seed += (uint64_t)stream;
    return bl_channel_create(&config, NULL);
}

/* Adds up what the streams bring to each antenna, and returns its length. */
static size_t receive(bl_channel **paths, const bl_cf32 **sent, size_t n_sent, uint32_t *packed)
{
    static bl_cf32 heard[N_STREAMS][N_STREAMS][MAX_FRAME];
    size_t n = 0;
    for (int s = 0; s < N_STREAMS; s++)
        n = bl_channel_run(paths[s], sent[s], n_sent, (bl_cf32 *[]){heard[s][0], heard[s][1]});
    for (int a = 0; a < N_STREAMS; a++)
        for (size_t i = 0; i < n; i++)
            heard[0][a][i] = 0.5f * (heard[0][a][i] + heard[1][a][i]);
    bl_pack_samples(packed, (const bl_cf32 *[]){heard[0][0], heard[0][1]}, BL_FORMAT_SC16,
                    N_STREAMS, n);
    return n;
}

/* Writes back-to-back frames, as a stretch that repeats. Returns the samples for each antenna. */
static size_t write_input(size_t *n_frames)
{
    static uint32_t packed[(N_FRAMES + 1) * MAX_FRAME * N_STREAMS];
    bl_profile profile;
    bl_profile_load(&profile, "wifi", NULL);
    bl_tx *tx = bl_tx_create(&profile, NULL);
    bl_channel *paths[] = {make_path(0), make_path(1)};
    bench_require(tx && paths[0] && paths[1] &&
                      bl_tx_set_mode(tx, &(bl_mode){.ht = true, .n_streams = N_STREAMS}, NULL),
                  "cannot make the input");
    size_t n_stretch = 0;
    for (int i = 0; i <= N_FRAMES; i++) {
        uint8_t data[BENCH_PACKET_BYTES];
        bl_test_pattern(i, data, sizeof data);
        const bl_packet packet = {
            .data = data, .n_bytes = sizeof data, .mcs = BL_MCS_64QAM_5_6, .sequence = i};
        const bl_cf32 *sent[N_STREAMS] = {0};
        size_t n = 32; /* after the last frame, what the channel still holds */
        if (i < N_FRAMES)
            bl_tx_array_frames(tx, &packet, 1, sent, &n, NULL);
        n_stretch += receive(paths, sent, n, packed + n_stretch * N_STREAMS);
    }
    const size_t n_copies = TOTAL_VALUES / (n_stretch * N_STREAMS);
    bench_write_input(packed, n_stretch * N_STREAMS, n_copies);
    bl_channel_destroy(paths[0]);
    bl_channel_destroy(paths[1]);
    bl_tx_destroy(tx);
    *n_frames = n_copies * N_FRAMES;
    return n_copies * n_stretch;
}

void bench_wifi_n(const char *program)
{
    size_t n_frames = 0;
    const double n_samples = (double)write_input(&n_frames);
    double baseline[BENCH_ROUNDS], speed[BENCH_ROUNDS], ratio[BENCH_ROUNDS], memory_mb = 0;
    for (int round = 0; round < BENCH_ROUNDS; round++) {
        bench_remove("payload");
        baseline[round] = baseline_samples_per_cpu_s();
        const bench_timing timing = bench_run(
            (const char *[]){program, "rx", "input.sc16", "--profile", "wifi", "--channels", "2",
                             "--threads", "1", "--out", "payload", NULL});
        bench_require(bench_file_size("payload") == (long)(n_frames * BENCH_PACKET_BYTES),
                      "the receiver lost frames");
        speed[round] = n_samples / timing.cpu_s;
        ratio[round] = speed[round] / baseline[round];
        memory_mb = BL_MAX(memory_mb, timing.memory_mb);
    }
    printf("%-34s %8.1f %8.1f %6.1fx in %.0f MB\n", BENCH_WIFI_N_NAME, bench_median(baseline) / 1e6,
           bench_median(speed) / 1e6, bench_median(ratio), memory_mb);
}
