/*
 * usage: foreign SAMPLES
 *
 * Gives receivers that many samples, counted for one antenna, of anything but their own frames:
 * noise, tones, sweeps, noise bands, bare OFDM and other waveforms' frames. Each scene draws its
 * own channel, levels and payloads from its number, so nothing repeats. No packet may come out.
 */
#include "support/testing.h"

#include "core/thread.h"

#include <stdio.h>

enum { BLOCK_SAMPLES = 4096 };

/* The CDMA searches are slower, and get shorter scenes. */
static const struct {
    const char *profile;
    int n_antennas;
    uint64_t scene_samples;
} receivers[] = {
    {"ofdm", 1, 1 << 21},    {"ofdm", 4, 1 << 20},       {"wifi", 1, 1 << 21},
    {"wifi", 2, 1 << 19},    {"ofdm-fast", 2, 1 << 19},  {"ofdma", 1, 1 << 19},
    {"mc-cdma", 1, 1 << 17}, {"mc-ds-cdma", 1, 1 << 17}, {"mt-cdma", 1, 1 << 16},
};

enum { N_RECEIVERS = BL_COUNT(receivers) };

typedef struct {
    bl_profile profile;
    bl_rx *rx;
    bl_tx *tx;
    uint64_t n_samples, n_triggers, n_headers, n_packets, n_deaf;
} station;

static station stations[N_RECEIVERS];
static bl_error error;

static void require(bool ok)
{
    if (!ok) {
        fprintf(stderr, "%s\n", error.message);
        exit(1);
    }
}

/* input may be NULL for silence. */
static void play(bl_rx *rx, bl_channel *channel, const bl_cf32 *input, size_t n_samples)
{
    static bl_cf32 received[BL_MAX_ANTENNAS][2 * BLOCK_SAMPLES];
    bl_cf32 *antennas[BL_MAX_ANTENNAS];
    for (int a = 0; a < BL_MAX_ANTENNAS; a++)
        antennas[a] = received[a];
    for (size_t at = 0; at < n_samples; at += BLOCK_SAMPLES) {
        const size_t n = bl_channel_run(channel, input ? input + at : NULL,
                                        BL_MIN(BLOCK_SAMPLES, n_samples - at), antennas);
        bl_rx_push(rx, (const bl_cf32 *const *)antennas, n);
    }
}

static const bl_cf32 *random_frame(const station *sender, bl_random *random, size_t *n_samples)
{
    uint8_t data[1500];
    const size_t most = bl_profile_n_codes(&sender->profile) ? 20 : sizeof data;
    const bl_packet packet = {
        .data = data, .n_bytes = 1 + bl_random_bits(random) % most, .mcs = BL_MCS_QPSK_1_2};
    bl_random_bytes(random, data, packet.n_bytes);
    const bl_cf32 *frame = bl_tx_frame(sender->tx, &packet, n_samples, &error);
    require(frame);
    return frame;
}

static bl_channel *draw_channel(int n_antennas, bl_random *random)
{
    bl_channel_config c = bl_channel_defaults();
    c.n_antennas = n_antennas;
    c.seed = bl_random_bits(random);
    c.snr_db = bl_random_uniform(random, 0, 40);
    c.fading = BL_FADING_SCALED;
    c.tau_samples = bl_random_bits(random) % 2 ? bl_random_uniform(random, 0.1, 1) : 0;
    c.cfo_cycles = bl_random_uniform(random, -2e-3, 2e-3);
    c.n_interferers = (int)(bl_random_bits(random) % 3);
    c.interferer = (bl_interferer_kind)(bl_random_bits(random) % (BL_INTERFERER_OFDM + 1));
    c.sir_db = bl_random_uniform(random, -10, 30);
    c.band_share = bl_random_uniform(random, 0.05, 0.9);
    c.sweep_samples = pow(10, bl_random_uniform(random, 2, 6));
    c.interferers_at = bl_random_bits(random) % 50000;
    bl_channel *channel = bl_channel_create(&c, &error);
    require(channel);
    return channel;
}

static bl_rx_stats end_input(bl_rx *rx)
{
    bl_rx_stats stats;
    bl_rx_finish(rx, &stats);
    require(bl_rx_reset(rx, &error));
    return stats;
}

/* A receiver that hears nothing at all must not pass. */
static bool hears_its_own_frame(const station *s, int n_antennas, bl_random *random)
{
    bl_channel_config clear = bl_channel_defaults();
    clear.n_antennas = n_antennas;
    clear.snr_db = 30;
    bl_channel *channel = bl_channel_create(&clear, &error);
    require(channel);
    size_t n = 0;
    const bl_cf32 *frame = random_frame(s, random, &n);
    play(s->rx, channel, NULL, BLOCK_SAMPLES);
    play(s->rx, channel, frame, n);
    play(s->rx, channel, NULL, BLOCK_SAMPLES);
    bl_channel_destroy(channel);
    return end_input(s->rx).n_frames_ok == 1;
}

/* Returns how many samples the receiver took. */
static uint64_t run_scene(uint64_t scene, uint64_t max_samples)
{
    const int r = (int)(scene % N_RECEIVERS);
    station *s = &stations[r];
    bl_random random = bl_random_stream(1, scene);
    bl_channel *channel = draw_channel(receivers[r].n_antennas, &random);
    const bool with_frames = bl_random_bits(&random) % 2;
    for (uint64_t left = BL_MIN(receivers[r].scene_samples, max_samples); left;) {
        const station *sender = &stations[bl_random_bits(&random) % N_RECEIVERS];
        const bool sends = with_frames && sender->profile.waveform != s->profile.waveform;
        size_t n = 1 + bl_random_bits(&random) % 20000;
        const bl_cf32 *frame = sends ? random_frame(sender, &random, &n) : NULL;
        n = BL_MIN(n, left);
        play(s->rx, channel, frame, n);
        left -= n;
    }
    bl_channel_destroy(channel);
    const bl_rx_stats stats = end_input(s->rx);
    s->n_samples += stats.n_samples;
    s->n_triggers += stats.n_triggers;
    s->n_headers += stats.n_headers_ok;
    s->n_packets += stats.n_frames_ok;
    if (stats.n_frames_ok)
        printf("a false packet in scene %.0f\n", (double)scene);
    if (scene < N_RECEIVERS)
        s->n_deaf += !hears_its_own_frame(s, receivers[r].n_antennas, &random);
    return stats.n_samples;
}

int main(int argc, char **argv)
{
    char *rest = NULL;
    const double length = argc == 2 ? strtod(argv[1], &rest) : NAN;
    if (!rest || rest == argv[1] || *rest || !(length >= 0 && length <= 1e15)) {
        fprintf(stderr, "usage: foreign SAMPLES, up to 1e15, or 0 to skip\n");
        return 2;
    }
    const uint64_t n_samples = (uint64_t)length;
    if (!n_samples)
        return 0;
    printf("%g samples of noise, tones and foreign signals\n", length);
    fflush(stdout);
    for (int r = 0; r < N_RECEIVERS; r++) {
        station *s = &stations[r];
        require(bl_profile_load(&s->profile, receivers[r].profile, &error));
        bl_rx_config config = bl_rx_defaults();
        config.profile = s->profile;
        config.rate_hz = bl_profile_rate_hz(&s->profile);
        config.n_antennas = receivers[r].n_antennas;
        s->rx = bl_rx_create(&config, &error);
        s->tx = bl_tx_create(&s->profile, &error);
        require(s->rx && s->tx);
    }
    const double start_s = bl_now_s();
    for (uint64_t scene = 0, done = 0; done < n_samples; scene++)
        done += run_scene(scene, n_samples - done);

    bool failed = false;
    printf("     %-10s %8s %12s %10s %8s %8s\n", "profile", "antennas", "samples", "triggers",
           "headers", "packets");
    for (int r = 0; r < N_RECEIVERS; r++) {
        const station *s = &stations[r];
        const bool bad = s->n_packets || s->n_deaf;
        printf("%s %-10s %8d %12.0f %10.0f %8.0f %8.0f%s\n", bad ? "FAIL" : "ok  ",
               receivers[r].profile, receivers[r].n_antennas, (double)s->n_samples,
               (double)s->n_triggers, (double)s->n_headers, (double)s->n_packets,
               s->n_deaf ? "  missed its own frame" : "");
        failed |= bad;
        bl_rx_destroy(s->rx);
        bl_tx_destroy(s->tx);
    }
    printf("took %.0f s\n", bl_now_s() - start_s);
    return failed;
}
