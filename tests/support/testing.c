#include "support/testing.h"

static bl_arena arena;

void check_near(double value, double expected, double tolerance, const char *what, const char *file,
                int line)
{
    if (fabs(value - expected) <= tolerance)
        return;
    print_error("%s is %g, not within %g of %g\n", what, value, tolerance, expected);
    _fail(file, line);
}

bl_arena *test_arena(void)
{
    return &arena;
}

void *test_memory(size_t count, size_t size)
{
    void *memory = bl_arena_alloc(&arena, count, size);
    if (!memory)
        abort();
    return memory;
}

static void append(test_recording *r, bl_channel *channel, const bl_cf32 *input, size_t n_samples)
{
    bl_cf32 *ends[BL_MAX_ANTENNAS] = {0};
    for (int a = 0; a < BL_MAX_ANTENNAS && r->antennas[a]; a++)
        ends[a] = r->antennas[a] + r->n_samples;
    r->n_samples += bl_channel_run(channel, input, n_samples, ends);
}

int test_below(bl_random *random, int n)
{
    return (int)(bl_random_bits(random) % (uint64_t)n);
}

test_recording test_record(const bl_channel_config *config, int n_frames, size_t n_bytes,
                           size_t n_gap_samples)
{
    const bl_rx_config defaults = bl_rx_defaults();
    bl_tx *tx = bl_tx_create(&defaults.profile, NULL);
    bl_channel *channel = bl_channel_create(config, NULL);
    assert_non_null(channel);
    test_recording r = {0};
    for (int i = 0; i < n_frames; i++) {
        uint8_t data[BL_MAX_PACKET_BYTES];
        bl_test_pattern(i, data, n_bytes);
        const bl_packet packet = {
            .data = data, .n_bytes = n_bytes, .mcs = BL_MCS_QPSK_1_2, .sequence = i};
        size_t n = 0;
        const bl_cf32 *frame = bl_tx_frame(tx, &packet, &n, NULL);
        for (int a = 0; i == 0 && a < config->n_antennas; a++)
            r.antennas[a] = test_memory(bl_channel_max_output((n + n_gap_samples) * n_frames + 64),
                                        sizeof(bl_cf32));
        append(&r, channel, NULL, n_gap_samples);
        r.starts[i] = r.n_samples;
        append(&r, channel, frame, n);
    }
    append(&r, channel, NULL, 64);
    bl_channel_destroy(channel);
    bl_tx_destroy(tx);
    return r;
}

void test_log_frame(void *context, const bl_frame *frame)
{
    test_log *log = context;
    if (frame->status == BL_FRAME_OK) {
        uint8_t expected[BL_MAX_PACKET_BYTES];
        bl_test_pattern(frame->packet.sequence, expected, frame->packet.n_bytes);
        log->n_intact += !memcmp(expected, frame->packet.data, frame->packet.n_bytes);
    }
    if (log->n_frames < BL_COUNT(log->frames))
        log->frames[log->n_frames++] = *frame;
}

void test_push(bl_rx *rx, const test_recording *r, size_t first, size_t end)
{
    const bl_cf32 *parts[BL_MAX_ANTENNAS] = {0};
    for (int a = 0; a < BL_MAX_ANTENNAS && r->antennas[a]; a++)
        parts[a] = r->antennas[a] + first;
    bl_rx_push(rx, parts, end - first);
}
