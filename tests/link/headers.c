/* Frames that our own transmitter would refuse to make. */
#include "support/testing.h"

#include "coding/checksum.h"
#include "waveform/ofdm/ofdm.h"

static void (*write_true_header)(const bl_format *, const bl_packet *, uint8_t *);
static uint8_t forged[3];

static void write_forged_header(const bl_format *format, const bl_packet *packet, uint8_t *header)
{
    write_true_header(format, packet, header);
    memcpy(header, forged, sizeof forged);
    bl_put_le(header + 10, bl_crc16(header, 10), 2);
}

static bl_rx_stats receive_forgery(int version, int mcs, int n_bytes, test_log *log)
{
    bl_rx_config config = bl_rx_defaults();
    config.on_frame = test_log_frame;
    config.context = log;
    bl_format *format = bl_ofdm_format(test_arena(), &config.profile);
    void *modulator = bl_ofdm_modulator_create(test_arena(), format);
    bl_rx *rx = bl_rx_create(&config, NULL);
    uint8_t data[100];
    bl_test_pattern(1, data, sizeof data);
    const bl_packet packet = {.data = data, .n_bytes = sizeof data, .sequence = 1};
    forged[0] = (uint8_t)(version | mcs << 4);
    bl_put_le(forged + 1, n_bytes, 2);
    write_true_header = format->write_header;
    for (int i = 0; i < 2; i++) {
        size_t n = 0;
        format->write_header = i ? write_true_header : write_forged_header;
        const bl_cf32 *frame = bl_ofdm_modulate(modulator, &packet, 1, 0, &n);
        bl_rx_push(rx, &frame, n);
    }
    bl_rx_stats stats;
    bl_rx_finish(rx, &stats);
    bl_rx_destroy(rx);
    return stats;
}

TEST(an_absurd_header_is_counted_and_the_next_frame_decodes)
{
    static const int headers[][3] = {{1, 0, 0},    {1, 0, 8193}, {1, 0, 16383}, {1, 8, 100},
                                     {1, 15, 100}, {0, 0, 100},  {2, 0, 100}};
    for (int i = 0; i < BL_COUNT(headers); i++) {
        test_log log = {0};
        const bl_rx_stats stats =
            receive_forgery(headers[i][0], headers[i][1], headers[i][2], &log);
        assert_int_equal(stats.n_headers_unsupported, 1);
        assert_int_equal(log.n_frames, 1);
        assert_int_equal(log.n_intact, 1);
    }
}

TEST(a_header_that_lies_about_the_length_hides_nothing)
{
    for (int mcs = 0; mcs <= BL_MCS_256QAM_3_4; mcs++) {
        test_log log = {0};
        const bl_rx_stats stats = receive_forgery(1, mcs, 8192, &log);
        assert_int_equal(stats.n_frames_bad, 1);
        assert_int_equal(log.n_intact, 1);
    }
}

TEST(a_payload_that_undoes_the_scrambler_does_not_clip)
{
    bl_rx_config config = bl_rx_defaults();
    test_log log = {0};
    config.on_frame = test_log_frame;
    config.context = &log;
    const bl_format *format = bl_ofdm_format(test_arena(), &config.profile);
    bl_packet packet = {.n_bytes = 2000, .mcs = BL_MCS_16QAM_1_2};
    packet.data = format->scrambler + bl_format_codeword(format, &packet).start;
    bl_tx *tx = bl_tx_create(&config.profile, NULL);
    bl_rx *rx = bl_rx_create(&config, NULL);
    size_t n = 0;
    const bl_cf32 *frame = bl_tx_frame(tx, &packet, &n, NULL);
    float peak = 0;
    for (size_t i = 0; i < n; i++)
        peak = BL_MAX(peak, cabsf(frame[i]));
    assert_near(peak, 0.99, 0.005);
    bl_rx_push(rx, &frame, n);
    bl_rx_finish(rx, NULL);
    assert_int_equal(log.n_frames, 1);
    assert_int_equal(log.frames[0].status, BL_FRAME_OK);
    bl_rx_destroy(rx);
    bl_tx_destroy(tx);
}

RUN_TESTS(CASE(an_absurd_header_is_counted_and_the_next_frame_decodes),
          CASE(a_header_that_lies_about_the_length_hides_nothing),
          CASE(a_payload_that_undoes_the_scrambler_does_not_clip))
