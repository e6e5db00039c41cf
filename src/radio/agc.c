#include "radio/agc.h"

#include "core/numeric.h"

/* Empirical. The target leaves room for a frame that is 9 dB louder than the loudest so far. */
static const double target_peak_dbfs = -12, max_peak_dbfs = -3;
/* A clipped peak does not tell its true height, so the step down is a fixed one. */
static const double clipped_dbfs = -0.1, clipped_step_db = -15;
/* Empirical: over 20 dB above a 12-bit converter's noise, 2 q^2 / 12 = -74 dBFS. */
static const double enough_noise_dbfs = -48;
/* Empirical. Every step may cost a frame, so small ones are not taken, and a peak is remembered. */
static const double min_step_db = 4, same_peak_db = 3;
static const double watch_s = 0.02, recent_s = 0.5, hold_s = 2;

void bl_agc_note_frame(bl_agc *agc, uint64_t sample, uint64_t n_samples)
{
    const uint64_t before = atomic_exchange(&agc->frame_start, sample);
    const bool had_one = atomic_exchange(&agc->frame_samples, n_samples) > 0;
    atomic_store(&agc->frame_period, had_one && sample > before ? sample - before : 0);
}

/*
 * Frames are reported too late to act on, so this carries their rhythm forward. Where they leave no
 * gap it aims into the next one's sync field, which a step does not harm.
 */
static uint64_t next_pause(bl_agc *agc, uint64_t earliest, double rate_hz)
{
    const uint64_t start = atomic_load(&agc->frame_start),
                   length = atomic_load(&agc->frame_samples);
    const uint64_t period = BL_MAX(atomic_load(&agc->frame_period), length);
    if (!length || (double)(earliest - BL_MIN(start, earliest) + period) > recent_s * rate_hz)
        return earliest;
    const uint64_t pause = start + length + BL_MAX((period - length) / 2, 64);
    return pause >= earliest ? pause : pause + (earliest - pause + period - 1) / period * period;
}

static void watch(bl_agc *agc, bl_cf32 *const *channels, int n_channels, size_t n_samples)
{
    enum { STRETCH = 256 };
    for (size_t first = 0; first + STRETCH <= n_samples; first += STRETCH) {
        float loudest = 0;
        for (int c = 0; c < n_channels; c++) {
            const float *x = (const float *)(channels[c] + first);
            float energy = 0;
            for (int i = 0; i < 2 * STRETCH; i++) {
                agc->peak = BL_MAX(agc->peak, fabsf(x[i]));
                energy += x[i] * x[i];
            }
            loudest = BL_MAX(loudest, energy / STRETCH);
        }
        agc->quietest = agc->quietest > 0 ? BL_MIN(agc->quietest, loudest) : loudest;
    }
}

bool bl_agc_run(bl_agc *agc, bl_device *device, bl_cf32 *const *channels, size_t n_samples,
                uint64_t end, bl_error *error)
{
    const bl_radio_info *info = &device->info;
    if (end - n_samples < agc->watch_from)
        return true;
    watch(agc, channels, info->n_channels, n_samples);
    const double peak_dbfs = 2 * bl_to_db(agc->peak + 1e-9),
                 watched_s = (double)(end - agc->watch_from) / info->rate_hz;
    double step_db = peak_dbfs > clipped_dbfs ? clipped_step_db : target_peak_dbfs - peak_dbfs;
    if (watched_s < (peak_dbfs > max_peak_dbfs ? watch_s / 4 : watch_s))
        return true;
    if (end >= agc->held_until ||
        peak_dbfs - info->gains.db[0] > agc->held_peak_db - same_peak_db) {
        agc->held_peak_db = peak_dbfs - info->gains.db[0];
        agc->held_until = end + (uint64_t)(hold_s * info->rate_hz);
    }
    if (peak_dbfs <= max_peak_dbfs)
        step_db = BL_MAX(BL_MIN(target_peak_dbfs - agc->held_peak_db - info->gains.db[0],
                                enough_noise_dbfs - bl_to_db(agc->quietest + 1e-12)),
                         0);
    agc->watch_from = end;
    agc->peak = agc->quietest = 0;
    const double gain_db =
        BL_CLAMP(round(info->gains.db[0] + step_db), info->gains.min_db, info->gains.max_db);
    if (fabs(step_db) < min_step_db || gain_db == info->gains.db[0])
        return true;
    uint64_t earliest = 0;
    if (!device->earliest(device, &earliest, error))
        return false;
    agc->watch_from = next_pause(agc, earliest, info->rate_hz);
    if (!device->set_gain(device, false, gain_db, agc->watch_from, error))
        return false;
    bl_device_report(device, BL_RADIO_GAIN, agc->watch_from, info->gains.db[0]);
    return true;
}
