#include "support/testing.h"

#include "output/events.h"

#include <semaphore.h>

static bl_rx *make_receiver(int n_antennas, int n_threads, test_log *log)
{
    bl_rx_config config = bl_rx_defaults();
    config.n_antennas = n_antennas;
    config.n_threads = n_threads;
    config.on_frame = test_log_frame;
    config.context = log;
    *log = (test_log){0};
    return bl_rx_create(&config, NULL);
}

/* So near the limit that some frames fail and many need retries: any difference would show. */
TEST(frames_do_not_depend_on_threads_or_blocks)
{
    bl_channel_config channel = bl_channel_defaults();
    channel.n_antennas = 2;
    channel.snr_db = 1.5;
    channel.n_interferers = 1;
    channel.sir_db = -15;
    channel.fading = BL_FADING_SCALED;
    channel.tau_samples = 1;
    channel.seed = 3;
    const test_recording r = test_record(&channel, 90, 300, 77);
    static test_log first, log;
    static const int runs[][2] = {{1, 1 << 30}, {1, 7}, {2, 20000}, {3, 999}, {5, 30000}};
    for (int run = 0; run < BL_COUNT(runs); run++) {
        bl_random random = {run};
        bl_rx *rx = make_receiver(2, runs[run][0], run ? &log : &first);
        for (size_t at = 0, n = 0; at < r.n_samples; at += n) {
            n = 1 + bl_random_bits(&random) % runs[run][1];
            test_push(rx, &r, at, BL_MIN(at + n, r.n_samples));
        }
        bl_rx_finish(rx, NULL);
        bl_rx_destroy(rx);
        assert_in_range(first.n_intact, 5, 85);
        assert_true(!run || log.n_frames == first.n_frames);
        for (int i = 0; run && i < first.n_frames; i++) {
            const bl_frame *a = &first.frames[i], *b = &log.frames[i];
            assert_true(a->sample == b->sample && a->status == b->status &&
                        a->n_retries == b->n_retries && a->sinr_db == b->sinr_db &&
                        a->cfo_hz == b->cfo_hz);
        }
    }
}

TEST(gaps_keep_sample_time_past_2_to_the_32)
{
    const bl_channel_config channel = bl_channel_defaults();
    const test_recording r = test_record(&channel, 6, 200, 0);
    const uint64_t n_lost = 5000000000;
    static test_log log;
    bl_rx *rx = make_receiver(1, 4, &log);
    for (int round = 0; round < 2; round++) {
        test_push(rx, &r, 0, r.starts[2] + 3000);
        bl_rx_gap(rx, n_lost + r.starts[3] - r.starts[2] - 3000);
        test_push(rx, &r, r.starts[3], r.n_samples);
        bl_rx_stats stats;
        bl_rx_finish(rx, &stats);
        assert_int_equal(log.n_intact, 5);
        assert_int_equal(log.n_frames, 6);
        for (int i = 0; i < 6; i++)
            assert_int_equal(log.frames[i].sample, r.starts[i] + (i > 2 ? n_lost : 0));
        assert_int_equal(stats.n_samples + bl_total_dropped(&stats), r.n_samples + n_lost);
        log = (test_log){0};
        assert_true(bl_rx_reset(rx, NULL));
    }
    bl_rx_destroy(rx);
}

TEST(a_frame_that_lost_its_first_samples_keeps_its_time)
{
    const bl_channel_config channel = bl_channel_defaults();
    const test_recording r = test_record(&channel, 2, 200, 3000);
    static test_log log;
    for (size_t n_missing = 0; n_missing <= 400; n_missing += 100) {
        bl_rx *rx = make_receiver(1, 1, &log);
        test_push(rx, &r, 0, r.starts[1] - 1000);
        bl_rx_gap(rx, 1000 + n_missing);
        test_push(rx, &r, r.starts[1] + n_missing, r.n_samples);
        bl_rx_finish(rx, NULL);
        bl_rx_destroy(rx);
        assert_int_equal(log.n_intact, 2);
        assert_int_equal(log.frames[1].sample, r.starts[1]);
    }
}

TEST(so_does_a_cdma_frame)
{
    enum { START = 3000, N_MISSING = 500 };
    static const bl_cf32 silence[START];
    static test_log log;
    bl_rx_config config = bl_rx_defaults();
    assert_true(bl_profile_load(&config.profile, "mc-cdma", NULL));
    config.on_frame = test_log_frame;
    config.context = &log;
    bl_rx *rx = bl_rx_create(&config, NULL);
    bl_tx *tx = bl_tx_create(&config.profile, NULL);
    size_t n = 0;
    const bl_cf32 *frame =
        bl_tx_frame(tx, &(bl_packet){.data = (const uint8_t *)"cdma", .n_bytes = 4}, &n, NULL);
    bl_rx_push(rx, &(const bl_cf32 *){silence}, START);
    bl_rx_gap(rx, 1000 + N_MISSING);
    bl_rx_push(rx, &(const bl_cf32 *){frame + N_MISSING}, n - N_MISSING);
    bl_rx_push(rx, &(const bl_cf32 *){silence}, START);
    bl_rx_finish(rx, NULL);
    bl_rx_destroy(rx);
    bl_tx_destroy(tx);
    assert_int_equal(log.n_frames, 1);
    assert_int_equal(log.frames[0].status, BL_FRAME_OK);
    assert_near((double)log.frames[0].sample, START + 1000, 8);
}

static sem_t unblock;

static void stall_once(void *context, const bl_frame *frame)
{
    if (((test_log *)context)->n_frames == 0)
        sem_wait(&unblock);
    test_log_frame(context, frame);
}

TEST(a_live_radio_is_never_blocked_and_drops_are_counted)
{
    enum { N_ROUNDS = 12, N_FRAMES = 100 };
    const bl_channel_config channel = bl_channel_defaults();
    const test_recording r = test_record(&channel, N_FRAMES, 200, 0);
    static test_log log;
    bl_rx_config config = bl_rx_defaults();
    config.live = true;
    config.on_frame = stall_once;
    config.context = &log;
    sem_init(&unblock, 0, 0);
    bl_rx *rx = bl_rx_create(&config, NULL);
    for (int i = 0; i < N_ROUNDS; i++)
        test_push(rx, &r, 0, r.n_samples);
    sem_post(&unblock);
    bl_rx_stats stats;
    bl_rx_finish(rx, &stats);
    bl_rx_destroy(rx);
    assert_true(bl_total_dropped(&stats) > 0);
    assert_int_equal(stats.n_dropped[BL_STAGE_RADIO], 0);
    assert_int_equal(stats.n_samples + bl_total_dropped(&stats), N_ROUNDS * r.n_samples);
    /* The first round fits the empty ring, so no drop can touch it. */
    assert_true(stats.n_frames_ok >= N_FRAMES);
    assert_int_equal(log.n_intact, stats.n_frames_ok);
    for (const bl_frame *f = log.frames; f < log.frames + log.n_frames; f++)
        if (f->status == BL_FRAME_OK)
            assert_int_equal(f->sample % r.n_samples, r.starts[f->packet.sequence]);
}

TEST(a_receiver_can_be_destroyed_at_any_moment)
{
    const bl_channel_config channel = bl_channel_defaults();
    const test_recording r = test_record(&channel, 10, 500, 0);
    static test_log log;
    for (int i = 0; i < 20; i++) {
        bl_rx *rx = make_receiver(1, 1 + i % 5, &log);
        test_push(rx, &r, 0, r.n_samples * i / 20);
        bl_rx_destroy(rx);
        assert_in_range(log.n_intact, BL_MAX(i / 2 - 2, 0), i / 2);
    }
}

RUN_TESTS(CASE(frames_do_not_depend_on_threads_or_blocks),
          CASE(gaps_keep_sample_time_past_2_to_the_32),
          CASE(a_frame_that_lost_its_first_samples_keeps_its_time), CASE(so_does_a_cdma_frame),
          CASE(a_live_radio_is_never_blocked_and_drops_are_counted),
          CASE(a_receiver_can_be_destroyed_at_any_moment))
