/* Times each CDMA detector on an uplink of short packets, in which user 0 is the weakest. */
#include "bench.h"

#include "core/numeric.h"
#include "radio/sample_format.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { N_DISTINCT_FRAMES = 10, PACKET_BYTES = 30, TOTAL_SAMPLES = 6000000, GAP_SAMPLES = 500 };

typedef struct {
    const char *profile;
    int n_users, n_antennas, max_lead; /* the lead is in samples */
    bl_mcs mcs;
    double snr_db, others_db, cfo_cycles;
    const char *detectors[16];
} cdma_case;

static const cdma_case cases[] = {
    {"mc-cdma",
     10,
     1,
     4,
     BL_MCS_BPSK_1_2,
     5,
     10,
     0.4 / 64,
     {"iterative-gsc", "partial-gsc", "recursive-gsc", "bootstrap", "decorrelator", "mmse",
      "matched", "blind", "group-blind"}},
    {"mt-cdma",
     8,
     2,
     128,
     BL_MCS_QPSK_1_2,
     0,
     6,
     0.005 / 128,
     {"isr", "mrc", "msinr", "mvdr", "mmse", "mpdr", "lms", "rls", "blind", "group-blind"}},
    {"mc-ds-cdma", 4, 2, 320, BL_MCS_QPSK_1_2, 0, 6, 0.005 / 320, {"isr"}},
};

/* Adds one user's frames, through a channel of its own. The first also brings the noise. */
static void add_user(const cdma_case *c, bl_tx *tx, int user, bl_cf32 *const *sum, size_t n_total)
{
    bl_channel_config config = bl_channel_defaults();
    config.n_antennas = c->n_antennas;
    config.snr_db = user ? INFINITY : c->snr_db;
    config.fading = BL_FADING_SCALED;
    config.tau_samples = 1;
    config.cfo_cycles = c->cfo_cycles * sin(1 + 2.4 * user);
    config.seed = user;
    bl_channel *channel = bl_channel_create(&config, NULL);
    bl_cf32 *sent = calloc(n_total, sizeof *sent), *heard[BL_MAX_ANTENNAS] = {0};
    bench_require(channel && sent, "cannot make the input");
    for (size_t i = 0, at = user * 37 % c->max_lead, n = 0; i < N_DISTINCT_FRAMES;
         i++, at += n + GAP_SAMPLES) {
        uint8_t data[PACKET_BYTES];
        bl_test_pattern(i, data, sizeof data);
        const bl_packet packet = {.data = data,
                                  .n_bytes = sizeof data,
                                  .mcs = c->mcs,
                                  .sequence = i,
                                  .user = user,
                                  .last = i == N_DISTINCT_FRAMES - 1};
        const bl_cf32 *frame = bl_tx_frame(tx, &packet, &n, NULL);
        memcpy(sent + at, frame, n * sizeof *frame);
    }
    for (int a = 0; a < c->n_antennas; a++)
        bench_require((heard[a] = calloc(bl_channel_max_output(n_total), sizeof *sent)),
                      "out of memory");
    bl_channel_run(channel, sent, n_total, heard);
    const float gain = 0.05f * (float)sqrt(bl_from_db(user ? c->others_db : 0));
    for (int a = 0; a < c->n_antennas; a++) {
        for (size_t i = 0; i < n_total; i++)
            sum[a][i] += gain * heard[a][i];
        free(heard[a]);
    }
    free(sent);
    bl_channel_destroy(channel);
}

/* Returns the samples for each antenna. */
static size_t write_input(const cdma_case *c, const bl_profile *profile, size_t *n_frames)
{
    const uint8_t data[PACKET_BYTES] = {0};
    bl_tx *tx = bl_tx_create(profile, NULL);
    size_t n = 0;
    bench_require(
        tx && bl_tx_frame(tx, &(bl_packet){.data = data, .n_bytes = sizeof data, .mcs = c->mcs}, &n,
                          NULL),
        "cannot make the input");
    n = N_DISTINCT_FRAMES * (n + GAP_SAMPLES);
    bl_cf32 *sum[BL_MAX_ANTENNAS] = {0};
    for (int a = 0; a < c->n_antennas; a++)
        bench_require((sum[a] = calloc(n, sizeof(bl_cf32))), "out of memory");
    for (int user = 0; user < c->n_users; user++)
        add_user(c, tx, user, sum, n);
    uint32_t *packed = calloc(n, c->n_antennas * sizeof *packed);
    bench_require(packed, "out of memory");
    bl_pack_samples(packed, (const bl_cf32 *const *)sum, BL_FORMAT_SC16, c->n_antennas, n);
    const size_t n_copies = TOTAL_SAMPLES / n;
    bench_write_input(packed, n * c->n_antennas, n_copies);
    free(packed);
    for (int a = 0; a < c->n_antennas; a++)
        free(sum[a]);
    bl_tx_destroy(tx);
    *n_frames = n_copies * N_DISTINCT_FRAMES;
    return n_copies * n;
}

static bench_timing receive(const char *program, const cdma_case *c, const char *detector,
                            const char *out)
{
    char users[16], channels[16];
    snprintf(users, sizeof users, "%d", c->n_users);
    snprintf(channels, sizeof channels, "%d", c->n_antennas);
    return bench_run((const char *[]){program, "rx", "input.sc16", "--profile", c->profile,
                                      "--channels", channels, "--users", users, "--detector",
                                      detector, "--threads", "1", "--out", out, NULL});
}

static void measure_all_users(const char *program, const cdma_case *c, size_t n_frames)
{
    double ratio[BENCH_ROUNDS], megabytes = 0, n_bytes = 0;
    for (int round = 0; round < BENCH_ROUNDS; round++) {
        const bench_timing all = receive(program, c, "isr", "user-{user}");
        ratio[round] = all.cpu_s / receive(program, c, "isr", "payload").cpu_s;
        megabytes = BL_MAX(megabytes, all.memory_mb);
    }
    for (int user = 0; user < c->n_users; user++) {
        char name[32];
        snprintf(name, sizeof name, "user-%d", user);
        n_bytes += (double)bench_file_size(name);
        remove(name);
    }
    printf("  all its users take %.1f times as long, %.0f MB, %.0f%% delivered\n",
           bench_median(ratio), megabytes,
           100 * n_bytes / (double)(n_frames * PACKET_BYTES * c->n_users));
}

static void measure(const char *program, const cdma_case *c, const char *filter)
{
    bl_profile profile;
    char name[64];
    bl_profile_load(&profile, c->profile, NULL);
    size_t n_samples = 0, n_frames = 0;
    for (const char *const *detector = c->detectors; *detector; detector++) {
        snprintf(name, sizeof name, "%s, %d users, %s", c->profile, c->n_users, *detector);
        if (!strstr(name, filter))
            continue;
        n_samples = n_samples ? n_samples : write_input(c, &profile, &n_frames);
        double baseline[BENCH_ROUNDS], speed[BENCH_ROUNDS], ratio[BENCH_ROUNDS], megabytes = 0;
        for (int round = 0; round < BENCH_ROUNDS; round++) {
            baseline[round] = baseline_samples_per_cpu_s();
            const bench_timing timing = receive(program, c, *detector, "payload");
            speed[round] = (double)n_samples / timing.cpu_s;
            ratio[round] = speed[round] / baseline[round];
            megabytes = BL_MAX(megabytes, timing.memory_mb);
        }
        printf("%-34s %8.1f %8.1f %6.1fx %5.1fx real time, %.0f MB, %.0f%% delivered\n", name,
               bench_median(baseline) / 1e6, bench_median(speed) / 1e6, bench_median(ratio),
               bench_median(speed) / bl_profile_rate_hz(&profile), megabytes,
               100.0 * (double)bench_file_size("payload") / (double)(n_frames * PACKET_BYTES));
        if (!strcmp(*detector, "isr"))
            measure_all_users(program, c, n_frames);
        fflush(stdout);
    }
}

void bench_cdma(const char *program, const char *filter)
{
    for (int i = 0; i < BL_COUNT(cases); i++)
        measure(program, &cases[i], filter);
}
