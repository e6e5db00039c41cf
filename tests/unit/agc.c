#include "support/testing.h"

#include "radio/agc.h"

enum { BLOCK = 1000, LEAD = 10000 };

static uint64_t now, changes[16];
static int n_changes;

static bool earliest(bl_device *device, uint64_t *sample, bl_error *error)
{
    (void)device, (void)error;
    *sample = now + LEAD;
    return true;
}

static bool set_gain(bl_device *device, bool transmit, double gain_db, uint64_t at_sample,
                     bl_error *error)
{
    (void)transmit, (void)error;
    device->info.gains.db[0] = gain_db;
    changes[n_changes++ % BL_COUNT(changes)] = at_sample;
    return true;
}

/* Frames of `length` every `period`, over noise at -70 dBFS. Returns the final gain. */
static double run(uint64_t length, uint64_t period, double frame_dbfs)
{
    bl_device device = {.info = {.n_channels = 1, .rate_hz = 1e6, .gains = {0, 76, {30}}},
                        .earliest = earliest,
                        .set_gain = set_gain};
    bl_ring_init(&device.events, test_arena(), 16, sizeof(bl_radio_event));
    bl_agc agc = {0};
    n_changes = 0;
    for (now = BLOCK; now < 1500000; now += BLOCK) {
        bl_cf32 block[BLOCK];
        for (uint64_t i = 0, time = now - BLOCK; i < BLOCK; i++, time++) {
            const double level_dbfs =
                (time % period < length ? frame_dbfs : -70) + device.info.gains.db[0] - 30;
            block[i] = (float)BL_MIN(sqrt(bl_from_db(level_dbfs)), 1);
            if (time % period == length - 1)
                bl_agc_note_frame(&agc, time + 1 - length, length);
        }
        assert_true(bl_agc_run(&agc, &device, &(bl_cf32 *){block}, BLOCK, now, NULL));
    }
    return device.info.gains.db[0];
}

TEST(gain_changes_between_frames_and_settles)
{
    bl_random random = {1};
    for (int trial = 0; trial < 12; trial++) {
        const uint64_t length = 500 + bl_random_bits(&random) % 1500,
                       period = length + 800 + bl_random_bits(&random) % 300;
        const double frame_dbfs = trial % 2 ? 10 : -30;
        const double peak_dbfs = frame_dbfs + run(length, period, frame_dbfs) - 30;
        assert_true(peak_dbfs >= -16 && peak_dbfs <= -3);
        assert_in_range(n_changes, 1, 3);
        for (int i = 0; i < n_changes; i++)
            assert_true(changes[i] % period >= length);
    }
}

TEST(a_long_pause_does_not_raise_the_gain_into_the_next_burst)
{
    assert_near(run(2000, 400000, -12), 30, 0);
    assert_int_equal(n_changes, 0);
}

RUN_TESTS(CASE(gain_changes_between_frames_and_settles),
          CASE(a_long_pause_does_not_raise_the_gain_into_the_next_burst))
