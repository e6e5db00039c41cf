/* The blind carrier tracker, on frames whose pilots lie and whose carrier moves after the header.
 */
#include "support/testing.h"

#include "modem/modem.h"
#include "sweep/trial.h"
#include "waveform/ofdm/ofdm.h"

enum { N_FRAMES = 4, N_PAYLOAD_SYMBOLS = 24, GAP_SAMPLES = 700 };

typedef struct {
    const char *profile;
    bl_mcs mcs;
    int n_antennas;
    double snr_db;
    double step_subcarriers, drift_subcarriers; /* at the payload's start, and by its end */
    bool spoiled;
} link;

static void move_carrier(const link *l, const bl_format *f, bl_cf32 *frame, size_t n_samples)
{
    const size_t first = bl_format_length(f, bl_format_n_known(f));
    for (size_t i = first; i < n_samples; i++) {
        const double t = (double)(i - first), share = t / (double)(n_samples - first);
        frame[i] *=
            bl_phasor((l->step_subcarriers + l->drift_subcarriers * share / 2) * t / f->n_fft);
    }
}

static test_log *receive(const link *l, bl_cfo_tracker tracker)
{
    test_log *log = test_memory(1, sizeof *log);
    bl_rx_config config = bl_rx_defaults();
    assert_true(bl_profile_load(&config.profile, l->profile, NULL));
    config.n_antennas = l->n_antennas;
    config.cfo_tracker = tracker;
    config.on_frame = test_log_frame;
    config.context = log;
    bl_rx *rx = bl_rx_create(&config, NULL);
    assert_non_null(rx);

    bl_format *f = bl_waveform_of(&config.profile)->format_create(test_arena(), &config.profile);
    bl_random random = {7};
    for (int s = f->n_header; l->spoiled && s < BL_PILOT_PERIOD; s++)
        f->polarity[s] = bl_random_bits(&random) & 1 ? 1 : -1;
    void *modulator = bl_ofdm_modulator_create(test_arena(), f);

    bl_channel_config c = bl_channel_defaults();
    c.n_antennas = l->n_antennas;
    c.snr_db = l->snr_db;
    c.cfo_cycles = 0.3 / f->n_fft;
    c.clock_ppm = 20;
    c.echo_samples = 3;
    c.echo_db = -10;
    bl_channel *channel = bl_channel_create(&c, NULL);
    bl_cf32 *antennas[BL_MAX_ANTENNAS];
    for (int a = 0; a < l->n_antennas; a++)
        antennas[a] = test_memory(bl_channel_max_output(1 << 14), sizeof(bl_cf32));

    for (int i = 0; i <= 2 * N_FRAMES; i++) {
        size_t n = GAP_SAMPLES;
        bl_cf32 *frame = NULL;
        if (i % 2) {
            uint8_t data[BL_MAX_PACKET_BYTES];
            const bl_packet packet = {.data = data,
                                      .n_bytes = f->mappers[l->mcs].n_bits * N_PAYLOAD_SYMBOLS / 8,
                                      .mcs = l->mcs,
                                      .sequence = i};
            bl_test_pattern(i, data, packet.n_bytes);
            frame = bl_ofdm_modulate(modulator, &packet, 1, 0, &n);
            move_carrier(l, f, frame, n);
        }
        n = bl_channel_run(channel, frame, n, antennas);
        bl_rx_push(rx, (const bl_cf32 *const *)antennas, n);
    }
    bl_rx_finish(rx, NULL);
    bl_rx_destroy(rx);
    bl_channel_destroy(channel);
    return log;
}

static int n_arrived(const link *l, bl_cfo_tracker tracker)
{
    const test_log *log = receive(l, tracker);
    int count = 0;
    for (int i = 0; i < log->n_frames; i++)
        count += log->frames[i].status == BL_FRAME_OK;
    return count;
}

/* Either move turns the last symbol by over a quarter turn, so standing still loses the frame. */
TEST(every_mcs_is_followed_without_its_pilots)
{
    static const char *const profiles[] = {"ofdm", "wifi"};
    for (int p = 0; p < BL_COUNT(profiles); p++) {
        bl_profile profile;
        bl_profile_load(&profile, profiles[p], NULL);
        for (int mcs = 0; mcs < BL_N_MCS; mcs++) {
            for (int drifts = 0; drifts < 2 && bl_profile_has_mcs(&profile, mcs); drifts++) {
                link l = {profiles[p], mcs, drifts ? 4 : 1, 35, 0.01, 0, true};
                if (drifts)
                    l = (link){profiles[p], mcs, 4, 30, 0, -0.02, true};
                const int blind = n_arrived(&l, BL_CFO_BLIND),
                          pilots = n_arrived(&l, BL_CFO_PILOTS);
                if (blind != N_FRAMES || pilots)
                    fail_msg("%s, MCS %d, drift %d: %d blind, and %d on pilots", profiles[p], mcs,
                             drifts, blind, pilots);
            }
        }
    }
}

TEST(a_large_step_is_followed_in_noise)
{
    link l = {"ofdm", BL_MCS_QPSK_1_2, 1, 9, 0.04, 0, true};
    assert_int_equal(n_arrived(&l, BL_CFO_BLIND), N_FRAMES);
    l = (link){"wifi", BL_MCS_BPSK_1_2, 2, 6, -0.08, 0, true};
    assert_int_equal(n_arrived(&l, BL_CFO_BLIND), N_FRAMES);
}

TEST(spoiled_pilots_do_not_lower_the_reported_sinr)
{
    link l = {"ofdm", BL_MCS_16QAM_1_2, 1, 20, 0, 0, false};
    const test_log *clean = receive(&l, BL_CFO_PILOTS);
    l.spoiled = true;
    const test_log *spoiled = receive(&l, BL_CFO_BLIND);
    assert_int_equal(spoiled->n_intact, N_FRAMES);
    for (int i = 0; i < N_FRAMES; i++)
        assert_near(spoiled->frames[i].sinr_db, clean->frames[i].sinr_db, 1);
}

TEST(dense_pilots_and_unknown_trackers_are_refused)
{
    bl_error error;
    bl_rx_config config = bl_rx_defaults();
    config.cfo_tracker = BL_CFO_BLIND + 1;
    assert_null(bl_rx_create(&config, &error));
    assert_non_null(strstr(error.message, "tracker"));
    config.cfo_tracker = BL_CFO_BLIND;
    bl_profile_load(&config.profile, "ofdm-fast", NULL);
    assert_null(bl_rx_create(&config, &error));
    assert_non_null(strstr(error.message, "sparse pilots"));
}

TEST(the_loop_settles_on_the_offset_in_one_over_its_step)
{
    bl_sweep sweep;
    bl_sweep_defaults(&sweep);
    bl_point *point = &sweep.base;
    point->measure = BL_MEASURE_TRACKING;
    point->cfo_subcarriers = -0.3;
    point->channel.snr_db = 10;
    point->tracker_step = 0.2;
    point->max_trials = 100;
    bl_tally tally;
    bl_error error;
    assert_true(bl_point_run(point, 1, &tally, NULL, NULL, &error));
    assert_near(bl_estimate_ratio(&tally.tracking[BL_TRACKING_FOUND]).value, 1, 0.01);
    assert_near(bl_estimate_ratio(&tally.tracking[BL_TRACKING_TIME]).value, 5, 0.5);
    assert_near(bl_to_db(bl_estimate_ratio(&tally.sinr).value), 10, 0.2);
    point->channel.n_antennas = 2;
    assert_false(bl_point_run(point, 1, &tally, NULL, NULL, &error));
    assert_non_null(strstr(error.message, "one antenna"));
}

RUN_TESTS(CASE(the_loop_settles_on_the_offset_in_one_over_its_step),
          CASE(every_mcs_is_followed_without_its_pilots), CASE(a_large_step_is_followed_in_noise),
          CASE(spoiled_pilots_do_not_lower_the_reported_sinr),
          CASE(dense_pilots_and_unknown_trackers_are_refused))
