/* bl_diagnose sees no frames of the run, so it must learn of their streams from the radio's
 * samples. */
#include "support/testing.h"

#include <stdio.h>
#include <unistd.h>

enum { N_STREAMS = 2, N_FRAMES = 3, N_BYTES = 500, GAP = 1000 };

/* Every antenna gets the sum of the streams, as through a splitter. */
static void write_frames(FILE *file, int n_antennas)
{
    const bl_rx_config config = bl_rx_defaults();
    bl_tx *tx = bl_tx_create(&config.profile, NULL);
    assert_int_equal(bl_tx_set_mode(tx, &(bl_mode){.n_streams = N_STREAMS}, NULL), N_STREAMS);
    for (uint32_t f = 0; f < N_FRAMES; f++) {
        uint8_t data[N_BYTES];
        bl_test_pattern(f, data, N_BYTES);
        const bl_packet packet = {
            .data = data, .n_bytes = N_BYTES, .mcs = BL_MCS_16QAM_3_4, .sequence = f};
        const bl_cf32 *streams[BL_MAX_ANTENNAS];
        size_t n = 0;
        assert_true(bl_tx_array_frames(tx, &packet, 1, streams, &n, NULL));
        for (size_t i = 0; i < n + GAP; i++) {
            const bl_cf32 sum = i < n ? streams[0][i] + streams[1][i] : 0;
            for (int a = 0; a < n_antennas; a++)
                assert_int_equal(fwrite(&sum, sizeof sum, 1, file), 1);
        }
    }
    bl_tx_destroy(tx);
}

static bl_finding diagnose(int n_antennas, bool conjugate)
{
    char address[] = "file:/tmp/beamloop-diagnosis-XXXXXX", *path = strchr(address, '/');
    FILE *file = fdopen(mkstemp(path), "wb");
    assert_non_null(file);
    write_frames(file, n_antennas);
    assert_int_equal(fclose(file), 0);
    bl_rx_config config = bl_rx_defaults();
    config.n_antennas = n_antennas;
    bl_radio *radio = bl_radio_open(&(bl_radio_config){.address = address,
                                                       .n_channels = n_antennas,
                                                       .rate_hz = config.rate_hz,
                                                       .conjugate = conjugate},
                                    NULL);
    unlink(path);
    bl_rx *rx = bl_rx_create(&config, NULL);
    for (bl_radio_block block = {0}; !block.ended;)
        assert_true(bl_rx_pull(rx, radio, 4096, &block, NULL));
    bl_rx_stats stats;
    bl_rx_finish(rx, &stats);
    bl_finding findings[BL_MAX_FINDINGS];
    assert_int_equal(bl_diagnose(&config, &stats, radio, findings), 1);
    bl_rx_destroy(rx);
    assert_true(bl_radio_close(radio, NULL));
    return findings[0];
}

TEST(a_splitter_gives_a_low_rank)
{
    assert_string_equal(diagnose(2, false).cause, "low-rank");
}

TEST(one_antenna_is_too_few)
{
    assert_string_equal(diagnose(1, false).cause, "too-few-antennas");
}

TEST(a_setting_that_is_not_enough_is_not_named)
{
    const bl_finding finding = diagnose(2, true);
    assert_string_equal(finding.cause, "iq-swapped");
    assert_null(strchr(finding.message, '`'));
}

RUN_TESTS(CASE(a_splitter_gives_a_low_rank), CASE(one_antenna_is_too_few),
          CASE(a_setting_that_is_not_enough_is_not_named))
