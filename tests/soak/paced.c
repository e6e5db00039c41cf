/*
 * usage: paced SECONDS
 *
 * Feeds a live receiver four antennas at 20 MS/s by the wall clock, from a loop of frames under an
 * interferer, while the radio overflows and the output stalls. A frame's sample time says which one
 * it must be, and every frame that lost no sample must arrive.
 */
#include "support/testing.h"

#include "core/thread.h"
#include "output/events.h"

#include <stdio.h>
#include <unistd.h>

enum {
    N_ANTENNAS = 4,
    RATE_HZ = 20000000,
    N_LOOP_FRAMES = 64,
    PACKET_BYTES = 1500,
    PAUSE_SAMPLES = 400,
    BLOCK_SAMPLES = 8000,
    RADIO_BUFFER_SAMPLES = RATE_HZ / 10, /* a feeder that falls further behind overflows */
    START_TOLERANCE_SAMPLES = 64,
    MIN_SECONDS = 5,
    MAX_OUTAGE_SECONDS = 3,
    MAX_GROWTH_KIB = 1024,
};

typedef struct {
    test_recording loop;
    size_t frame_samples;
    uint64_t n_frames;
    uint8_t *damaged; /* for each frame; the feeder's */
    uint64_t n_overflows, n_late;

    /* The output thread's. */
    uint8_t *delivered;
    uint64_t n_corrupt, n_misplaced, n_stalls, next_frame;
    double next_stall_s;
    bl_random stall_random;
} soak;

static uint64_t frame_start(const soak *s, uint64_t frame)
{
    return frame / N_LOOP_FRAMES * s->loop.n_samples + s->loop.starts[frame % N_LOOP_FRAMES];
}

static uint64_t first_frame_ending_after(const soak *s, uint64_t sample)
{
    uint64_t frame = sample / s->loop.n_samples * N_LOOP_FRAMES;
    while (frame_start(s, frame) + s->frame_samples <= sample)
        frame++;
    return frame;
}

static void note_loss(soak *s, uint64_t first, uint64_t end)
{
    for (uint64_t frame = first_frame_ending_after(s, first);
         first < end && frame < s->n_frames && frame_start(s, frame) < end; frame++)
        s->damaged[frame] = 1;
}

static void on_frame(void *context, const bl_frame *frame)
{
    soak *s = context;
    if (bl_now_s() > s->next_stall_s) {
        /* The sample ring holds some 50 ms, so most of these overrun it. */
        usleep((useconds_t)bl_random_uniform(&s->stall_random, s->n_stalls ? 1e3 : 2e5, 3e5));
        s->n_stalls++;
        s->next_stall_s = bl_now_s() + bl_random_uniform(&s->stall_random, 1, 5);
    }
    if (frame->status != BL_FRAME_OK)
        return;
    uint8_t sent[PACKET_BYTES];
    bl_test_pattern(frame->packet.sequence, sent, sizeof sent);
    s->n_corrupt +=
        frame->packet.n_bytes != sizeof sent || memcmp(sent, frame->packet.data, sizeof sent) != 0;
    const uint64_t index = first_frame_ending_after(s, frame->sample + START_TOLERANCE_SAMPLES);
    if (index < s->next_frame || index % N_LOOP_FRAMES != frame->packet.sequence ||
        llabs((long long)(frame->sample - frame_start(s, index))) > START_TOLERANCE_SAMPLES) {
        s->n_misplaced++;
        printf("frame %u of the loop came with sample time %.0f\n", frame->packet.sequence,
               (double)frame->sample);
    } else if (index < s->n_frames) {
        s->delivered[index] = 1;
        s->next_frame = index + 1;
    }
}

static long resident_kib(void)
{
    char line[256];
    long kib = 0;
    FILE *file = fopen("/proc/self/status", "r");
    while (file && fgets(line, sizeof line, file))
        if (!strncmp(line, "VmRSS:", 6))
            kib = strtol(line + 6, NULL, 10);
    if (file)
        fclose(file);
    return kib;
}

/* Feeds the samples from `at` to `end`; sample 0 was due at start_s. */
static void feed(soak *s, bl_rx *rx, double start_s, uint64_t at, uint64_t end)
{
    bl_random random = {at};
    for (uint64_t next_overflow = at + RATE_HZ / 2, n = 0; at < end; at += n) {
        const double n_waiting = (bl_now_s() - start_s) * RATE_HZ - (double)at;
        const bool late = n_waiting > RADIO_BUFFER_SAMPLES;
        if (late || at >= next_overflow) {
            /* Injected ones lose from one sample to a million. */
            n = (uint64_t)(late ? n_waiting : pow(10, bl_random_uniform(&random, 0, 6)));
            n = BL_MIN(n, end - at);
            bl_rx_gap(rx, n);
            note_loss(s, at, at + n);
            s->n_late += late;
            s->n_overflows += !late;
            if (!late)
                next_overflow = at + n + (uint64_t)(RATE_HZ * bl_random_uniform(&random, 0, 0.5));
            continue;
        }
        if (n_waiting < BLOCK_SAMPLES)
            usleep((useconds_t)((BLOCK_SAMPLES - n_waiting) * 1e6 / RATE_HZ));
        const size_t offset = at % s->loop.n_samples;
        n = BL_MIN(BLOCK_SAMPLES, s->loop.n_samples - offset);
        n = BL_MIN(n, end - at);
        bl_rx_stats before, after;
        double ring_fill;
        bl_rx_peek(rx, &before, &ring_fill);
        test_push(rx, &s->loop, offset, offset + n);
        bl_rx_peek(rx, &after, &ring_fill);
        note_loss(s, at + n - (bl_total_dropped(&after) - bl_total_dropped(&before)), at + n);
    }
}

static int check(bool ok, const char *what, double value)
{
    printf("%s %s: %.10g\n", ok ? "ok  " : "FAIL", what, value);
    return !ok;
}

static int judge(const soak *s, const bl_rx_stats *stats, uint64_t n_samples, long growth_kib)
{
    double n_delivered = 0, n_unexplained = 0, run = 0, longest_run = 0;
    for (uint64_t i = 0; i < s->n_frames; i++) {
        n_delivered += s->delivered[i];
        n_unexplained += !s->delivered[i] && !s->damaged[i];
        run = s->delivered[i] ? 0 : run + 1;
        longest_run = fmax(longest_run, run);
    }
    const double outage_s = longest_run * (double)(s->frame_samples + PAUSE_SAMPLES) / RATE_HZ;
    const int64_t n_uncounted = (int64_t)(n_samples - stats->n_samples - bl_total_dropped(stats));
    const uint64_t *dropped = stats->n_dropped;
    printf("%.0f of %.0f frames delivered; %.0f overflows injected, %.0f from a late feeder; %.0f "
           "stalls\nsamples dropped: radio %.0f, sync %.0f, decode %.0f, output %.0f\n",
           n_delivered, (double)s->n_frames, (double)s->n_overflows, (double)s->n_late,
           (double)s->n_stalls, (double)dropped[BL_STAGE_RADIO], (double)dropped[BL_STAGE_SYNC],
           (double)dropped[BL_STAGE_DECODE], (double)dropped[BL_STAGE_OUTPUT]);
    int n_failed = check(!s->n_corrupt, "corrupt payloads", (double)s->n_corrupt);
    n_failed += check(!s->n_misplaced, "frames out of order or time", (double)s->n_misplaced);
    n_failed += check(!n_unexplained, "frames lost without a gap or drop", n_unexplained);
    n_failed += check(!n_uncounted, "samples neither received nor dropped", (double)n_uncounted);
    n_failed += check(outage_s < MAX_OUTAGE_SECONDS, "longest outage, s", outage_s);
    n_failed += check(growth_kib <= MAX_GROWTH_KIB, "memory growth, KiB", (double)growth_kib);
    return n_failed;
}

int main(int argc, char **argv)
{
    char *rest = NULL;
    const double seconds = argc == 2 ? strtod(argv[1], &rest) : NAN;
    if (!rest || rest == argv[1] || *rest ||
        !(seconds == 0 || (seconds >= MIN_SECONDS && seconds <= 1e6))) {
        fprintf(stderr, "usage: paced SECONDS, from %d to 1e6, or 0 to skip\n", MIN_SECONDS);
        return 2;
    }
    if (seconds == 0)
        return 0;
    printf("Four antennas at 20 MS/s for %g s\n", seconds);
    fflush(stdout);

    bl_channel_config channel = bl_channel_defaults();
    channel.n_antennas = N_ANTENNAS;
    channel.snr_db = 20;
    channel.n_interferers = 1;
    channel.sir_db = -10;
    static soak s;
    s.loop = test_record(&channel, N_LOOP_FRAMES, PACKET_BYTES, PAUSE_SAMPLES);
    s.frame_samples = s.loop.starts[1] - s.loop.starts[0] - PAUSE_SAMPLES;
    const uint64_t n_samples = (uint64_t)(seconds * RATE_HZ);
    s.n_frames = first_frame_ending_after(&s, n_samples);
    /* Written once, so that their pages do not count as growth. */
    s.damaged = memset(test_memory(s.n_frames, 1), 0, s.n_frames);
    s.delivered = memset(test_memory(s.n_frames, 1), 0, s.n_frames);
    s.next_stall_s = bl_now_s() + 0.5;

    bl_rx_config config = bl_rx_defaults();
    config.n_antennas = N_ANTENNAS;
    config.rate_hz = RATE_HZ;
    config.n_threads = 2;
    config.live = true;
    config.on_frame = on_frame;
    config.context = &s;
    bl_error error;
    bl_rx *rx = bl_rx_create(&config, &error);
    if (!rx) {
        fprintf(stderr, "%s\n", error.message);
        return 1;
    }
    /* By then the rings' pages have all been touched. */
    const uint64_t n_warm_up = n_samples / 5;
    const double start_s = bl_now_s();
    feed(&s, rx, start_s, 0, n_warm_up);
    const long warm_kib = resident_kib();
    feed(&s, rx, start_s, n_warm_up, n_samples);
    const long growth_kib = resident_kib() - warm_kib;
    bl_rx_stats stats;
    bl_rx_finish(rx, &stats);
    bl_rx_destroy(rx);
    const int n_failed = judge(&s, &stats, n_samples, growth_kib);
    return n_failed + check(warm_kib > 0, "memory after warm-up, KiB", (double)warm_kib) > 0;
}
