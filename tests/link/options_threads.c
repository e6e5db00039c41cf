/* The API of options.h and link.h, as a program would use it. */
#include "support/testing.h"

#include <stdio.h>
#include <unistd.h>

static char folder[] = "/tmp/beamloop-options-XXXXXX";

static const char *path_of(const char *prefix, const char *name)
{
    return bl_arena_printf(test_arena(), "%s%s/%s", prefix, folder, name);
}

/* From keys and values in turn, up to a NULL. */
static bl_options *options_from(const char *const *words)
{
    bl_options *options = bl_options_create();
    for (; *words; words += 2)
        assert_true(bl_options_set(options, words[0], words[1], NULL));
    return options;
}

static bl_rx *open_rx(const char *const *words)
{
    bl_options *options = options_from(words);
    bl_rx *rx = bl_rx_open(options, NULL);
    bl_options_destroy(options);
    return rx;
}

static bl_tx *open_tx(const char *const *words)
{
    bl_options *options = options_from(words);
    bl_tx *tx = bl_tx_open(options, NULL);
    bl_options_destroy(options);
    return tx;
}

#define OPEN_RX(...) open_rx((const char *[]){__VA_ARGS__, NULL})
#define OPEN_TX(...) open_tx((const char *[]){__VA_ARGS__, NULL})

static double counter(const bl_rx *rx, const char *name)
{
    double value = -1;
    assert_true(bl_rx_counter(rx, name, &value));
    return value;
}

static void assert_failed(bool ok, bl_error_code code, const char *words)
{
    assert_false(ok);
    assert_int_equal(bl_last_error_code(), code);
    if (!strstr(bl_last_error_message(), words) || strstr(bl_last_error_message(), "--"))
        fail_msg("expected '%s', and no flag, in: %s", words, bl_last_error_message());
}

static const char *write_pattern(const char *profile, const char *n_packets, const char *n_bytes)
{
    const char *radio = path_of("file:", "pattern.sc16");
    bl_tx *tx = OPEN_TX("radio", radio, "profile", profile, "packets", n_packets, "packet-size",
                        n_bytes, "gap", "500");
    double n_sent = 0;
    assert_true(bl_tx_run(tx, NULL));
    assert_true(bl_tx_counter(tx, "frames_sent", &n_sent));
    assert_near(n_sent, strtod(n_packets, NULL), 0);
    assert_true(bl_tx_close(tx, NULL));
    return radio;
}

TEST(bad_settings_give_their_code_and_name_the_key)
{
    bl_options *o = bl_options_create();
    assert_failed(bl_options_set(o, "combinr", "mrc", NULL), BL_ERROR_KEY, "'combiner'");
    assert_failed(bl_options_set(o, "threads", "0", NULL), BL_ERROR_VALUE, "`threads`");
    assert_failed(bl_options_set(o, "rate", NULL, NULL), BL_ERROR_VALUE, "NULL");
    for (int i = 0; bl_options_key(i); i++)
        assert_failed(bl_options_set(o, bl_options_key(i), "", NULL), BL_ERROR_VALUE,
                      bl_options_key(i));
    bl_rx *rx = bl_rx_open(o, NULL); /* none of that has stuck */
    assert_non_null(rx);
    bl_rx_destroy(rx);
    bl_options_destroy(o);

    assert_failed(OPEN_RX("mcs", "qpsk-1/2"), BL_ERROR_KEY, "`mcs`");
    assert_failed(OPEN_RX("out", "x"), BL_ERROR_KEY, "without a radio");
    assert_failed(OPEN_RX("combiner", "gsc"), BL_ERROR_VALUE, "`array = ula:4:0.5`");
    assert_failed(OPEN_RX("array", "ula:4:0.5"), BL_ERROR_VALUE, "`array` goes with");
    assert_failed(OPEN_RX("radio", path_of("file:", "absent.cf32")), BL_ERROR_IO, "absent");
    assert_failed(OPEN_TX("users", "2"), BL_ERROR_VALUE, "`users`");
}

TEST(every_profile_goes_from_options_to_pulled_frames)
{
    static const char *const profiles[] = {"ofdm",    "ofdm-fast",  "wifi",
                                           "mc-cdma", "mc-ds-cdma", "mt-cdma"};
    for (int p = 0; p < BL_COUNT(profiles); p++) {
        bl_rx *rx = OPEN_RX("radio", write_pattern(profiles[p], "3", "40"), "profile", profiles[p],
                            "threads", p % 2 ? "1" : "4");
        assert_null(bl_rx_summary(rx));
        const bl_frame *frame = NULL;
        for (uint32_t i = 0; i < 3; i++) {
            uint8_t expected[40];
            bl_test_pattern(i, expected, sizeof expected);
            assert_true(bl_rx_next(rx, &frame, -1));
            assert_int_equal(frame->status, BL_FRAME_OK);
            assert_memory_equal(frame->packet.data, expected, sizeof expected);
        }
        assert_failed(bl_rx_next(rx, &frame, -1), BL_ERROR_END, "ended");
        assert_near(counter(rx, "frames_ok"), 3, 0);
        const double complete = counter(rx, "complete");
        assert_true(strcmp(profiles[p], "wifi") ? complete == 1 : isnan(complete));
        assert_near(counter(rx, "dropped_by_stage.output"), 0, 0);
        assert_true(counter(rx, "antennas.0.level_dbfs") < BL_TX_LEVEL_DBFS + 1);
        assert_failed(bl_rx_counter(rx, "antennas.1.level_dbfs", &(double){0}), BL_ERROR_KEY,
                      "antennas.1");
        assert_non_null(strstr(bl_rx_summary(rx), "\"frames_ok\": 3"));
        assert_true(bl_rx_close(rx, NULL));
    }
}

static void keep_message(void *context, bl_message_kind kind, const char *text)
{
    if (kind == BL_MESSAGE_NOTE && strstr(text, "frames good"))
        snprintf(context, 200, "%s", text);
}

TEST(sent_packets_come_out_as_a_file)
{
    const char *radio = path_of("file:", "pattern.sc16"), *out = path_of("", "out");
    bl_tx *tx = OPEN_TX("radio", radio, "mcs", "16qam-1/2");
    assert_failed(bl_tx_run(tx, NULL), BL_ERROR_STATE, "`in`");
    assert_true(bl_tx_send(tx, "one, ", 5, false, NULL));
    assert_true(bl_tx_send(tx, "two", 3, true, NULL));
    assert_failed(bl_tx_send(tx, "three", 5, true, NULL), BL_ERROR_END, "ended");
    assert_true(bl_tx_close(tx, NULL));

    char message[200] = "", text[20] = "";
    test_log log = {0};
    bl_options *options = options_from((const char *[]){"radio", radio, "out", out, NULL});
    bl_options_on_message(options, keep_message, message);
    bl_rx *rx = bl_rx_open(options, NULL);
    bl_options_destroy(options);
    assert_failed(bl_rx_reset(rx, NULL), BL_ERROR_STATE, "once");
    assert_true(bl_rx_run(rx, test_log_frame, &log, NULL));
    assert_near(counter(rx, "complete"), 1, 0);
    assert_true(bl_rx_close(rx, NULL));
    assert_int_equal(log.frames[1].packet.mcs, BL_MCS_16QAM_1_2);
    assert_non_null(strstr(message, "2 frames good"));
    FILE *file = fopen(out, "r");
    assert_non_null(fgets(text, sizeof text, file));
    fclose(file);
    assert_string_equal(text, "one, two");

    /* Opening and closing replaces nothing. */
    assert_true(bl_rx_close(OPEN_RX("radio", radio, "out", out), NULL));
    assert_int_equal(unlink(out), 0);
}

TEST(pushed_samples_give_frames_to_pull)
{
    bl_channel_config channel = bl_channel_defaults();
    channel.n_antennas = 2;
    channel.snr_db = 20;
    const test_recording recording = test_record(&channel, 4, 200, 300);
    bl_rx *rx = OPEN_RX("channels", "2", "threads", "2");
    const bl_frame *frame = NULL;
    assert_failed(bl_rx_next(rx, &frame, 10), BL_ERROR_TIMEOUT, "in time");
    test_push(rx, &recording, 0, recording.n_samples);
    bl_rx_finish(rx, NULL);
    uint32_t n_frames = 0;
    while (bl_rx_next(rx, &frame, 0))
        assert_int_equal(frame->packet.sequence, n_frames++);
    assert_int_equal(bl_last_error_code(), BL_ERROR_END);
    assert_int_equal(n_frames, 4);
    assert_near(counter(rx, "samples"), (double)recording.n_samples, 0);
    assert_true(bl_rx_close(rx, NULL));
}

/* More than the queue holds, so that the receiver has to wait for the reader. */
TEST(a_slow_reader_loses_nothing_and_may_leave_early)
{
    const char *radio = path_of("file:", "pattern.sc16");
    bl_tx *tx =
        OPEN_TX("radio", radio, "packets", "600", "packet-size", "8000", "mcs", "256qam-3/4");
    assert_true(bl_tx_run(tx, NULL) && bl_tx_close(tx, NULL));
    for (uint32_t n_wanted = 1; n_wanted <= 600; n_wanted += 599) {
        bl_rx *rx = OPEN_RX("radio", radio);
        const bl_frame *frame = NULL;
        for (uint32_t i = 0; i < n_wanted; i++) {
            assert_true(bl_rx_next(rx, &frame, -1));
            assert_int_equal(frame->packet.sequence, i);
            while (n_wanted > 1 && counter(rx, "frames_ok") < 500)
                usleep(1000);
        }
        assert_true(bl_rx_close(rx, NULL));
    }
}

TEST(a_damaged_recording_gives_its_frames_and_then_the_cause)
{
    const char *radio = write_pattern("ofdm", "2", "100");
    FILE *file = fopen(radio + strlen("file:"), "a");
    fputc(0, file);
    fclose(file);
    bl_rx *rx = OPEN_RX("radio", radio);
    const bl_frame *frame = NULL;
    assert_true(bl_rx_next(rx, &frame, -1) && bl_rx_next(rx, &frame, -1));
    assert_failed(bl_rx_next(rx, &frame, -1), BL_ERROR_FORMAT, "pattern.sc16");
    bl_rx_destroy(rx);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        CASE(bad_settings_give_their_code_and_name_the_key),
        CASE(every_profile_goes_from_options_to_pulled_frames),
        CASE(sent_packets_come_out_as_a_file),
        CASE(pushed_samples_give_frames_to_pull),
        CASE(a_slow_reader_loses_nothing_and_may_leave_early),
        CASE(a_damaged_recording_gives_its_frames_and_then_the_cause)};
    const int n_failed = mkdtemp(folder) ? cmocka_run_group_tests(tests, NULL, NULL) : 1;
    unlink(path_of("", "pattern.sc16"));
    rmdir(folder);
    return n_failed;
}
