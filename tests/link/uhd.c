/* What only a program of the user's could ask of a USRP, and the virtual one's strictness. */
#include "support/testing.h"

#include <sched.h>
#include <stdio.h>
#include <unistd.h>

static char address[4200];

static void give_up(const char *reason)
{
    const char *ci = getenv("CI");
    if (ci && !strcmp(ci, "true"))
        fail_msg("%s", reason);
    print_message("skipping: %s\n", reason);
    skip();
}

#ifdef BL_HAVE_UHD

#include <uhd.h>

static void leave_the_network(void)
{
    if (!*address && unshare(CLONE_NEWNET | (geteuid() ? CLONE_NEWUSER : 0)) != 0)
        give_up("no network namespace can be made here");
    snprintf(address, sizeof address, "uhd:type=beamloop,scenario=%s", getenv("BEAMLOOP_CABLE"));
}

TEST(a_full_burst_queue_is_an_error_and_a_late_burst_a_fault)
{
    leave_the_network();
    bl_error error;
    bl_radio *radio = bl_radio_open(
        &(bl_radio_config){.address = address, .rate_hz = 10e6, .freq_hz = 1e9, .n_tx_channels = 1},
        &error);
    assert_non_null(radio);
    bl_cf32 *samples = test_memory(1 << 20, sizeof *samples);
    bl_radio_block block;
    for (int i = 0; i < 4; i++)
        assert_true(bl_radio_read(radio, &samples, 8192, &block, NULL));
    assert_true(bl_radio_send(radio, (const bl_cf32 **)&samples, 100, 10, NULL));
    assert_true(bl_radio_drain(radio, NULL));
    assert_int_equal(bl_radio_get_info(radio)->n_faults[BL_RADIO_LATE_BURST], 1);
    for (int i = 1; i <= 3; i++)
        assert_int_equal(
            bl_radio_send(radio, (const bl_cf32 **)&samples, 1000000, i * 1100000ull, &error),
            i < 3);
    assert_non_null(strstr(error.message, "too many bursts"));
    assert_true(bl_radio_close(radio, NULL));
}

TEST(the_virtual_usrp_refuses_untimed_and_late_starts)
{
    leave_the_network();
    uhd_usrp_handle usrp = NULL;
    uhd_rx_streamer_handle stream = NULL;
    uhd_rx_metadata_handle metadata = NULL;
    uhd_stream_args_t arguments = {"fc32", "sc16", "", (size_t[]){0, 1}, 2};
    assert_false(uhd_usrp_make(&usrp, address + strlen("uhd:")) || uhd_rx_streamer_make(&stream) ||
                 uhd_rx_metadata_make(&metadata) ||
                 uhd_usrp_get_rx_stream(usrp, &arguments, stream));
    uhd_stream_cmd_t command = {.stream_mode = UHD_STREAM_MODE_START_CONTINUOUS,
                                .stream_now = true};
    assert_int_not_equal(uhd_rx_streamer_issue_stream_cmd(stream, &command), UHD_ERROR_NONE);
    command.stream_now = false;
    bl_cf32 samples[2][8];
    size_t n = 1;
    uhd_rx_metadata_error_code_t code = UHD_RX_METADATA_ERROR_CODE_NONE;
    assert_false(uhd_rx_streamer_issue_stream_cmd(stream, &command) ||
                 uhd_rx_streamer_recv(stream, (void *[]){samples[0], samples[1]}, 8, &metadata,
                                      0.01, false, &n) ||
                 uhd_rx_metadata_error_code(metadata, &code));
    assert_int_equal(n, 0);
    assert_int_equal(code, UHD_RX_METADATA_ERROR_CODE_LATE_COMMAND);
    uhd_rx_metadata_free(&metadata);
    uhd_rx_streamer_free(&stream);
    uhd_usrp_free(&usrp);
}

RUN_TESTS(CASE(a_full_burst_queue_is_an_error_and_a_late_burst_a_fault),
          CASE(the_virtual_usrp_refuses_untimed_and_late_starts))
#else
TEST(needs_uhd)
{
    (void)address;
    give_up("this build has no UHD");
}

RUN_TESTS(CASE(needs_uhd))
#endif
