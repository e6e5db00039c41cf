/* A radio's transmitting side: a stream for files, and timed bursts for the rest. */
#include "radio/radio.h"

#include "core/error.h"
#include "core/thread.h"

#include <string.h>

/* A device needs a moment between bursts. So does the resampling filter, to die away. */
enum { MIN_SILENCE = 32 };

static bool write_buffer(bl_radio *radio, size_t n_samples, bl_error *error)
{
    if (radio->config.conjugate)
        bl_conjugate(radio->buffer, radio->device.info.n_tx_channels, n_samples);
    return radio->device.write(&radio->device, (const bl_cf32 *const *)radio->buffer, n_samples,
                               error);
}

static bool write_stream(bl_radio *radio, const bl_cf32 *const *channels, size_t n_samples,
                         bl_error *error)
{
    for (size_t done = 0, n = 0; done < n_samples; done += n) {
        n = BL_MIN(n_samples - done, BL_RESAMPLER_BLOCK);
        for (int c = 0; c < radio->device.info.n_tx_channels; c++) {
            if (channels)
                memcpy(radio->buffer[c], channels[c] + done, n * sizeof(bl_cf32));
            else
                memset(radio->buffer[c], 0, n * sizeof(bl_cf32));
        }
        if (!radio->resampling) {
            if (!write_buffer(radio, n, error))
                return false;
            continue;
        }
        bl_resampler_put(&radio->tx_resampler, (const bl_cf32 *const *)radio->buffer, n);
        for (size_t n_out;
             (n_out = bl_resampler_take(&radio->tx_resampler, radio->buffer, BL_RESAMPLER_BLOCK));)
            if (!write_buffer(radio, n_out, error))
                return false;
    }
    return true;
}

static bool check_timed(const bl_radio *radio, bl_error *error)
{
    return (radio->device.info.timed && radio->device.info.n_tx_channels) ||
           bl_fail_as(STATE, error, "%s cannot send timed bursts", radio->config.address);
}

bool bl_radio_earliest(bl_radio *radio, uint64_t *sample, bl_error *error)
{
    if (!BL_GIVEN(error, radio && sample))
        return false;
    if (!check_timed(radio, error) || !radio->device.earliest(&radio->device, sample, error))
        return false;
    *sample = (uint64_t)ceil((double)(*sample + 1) / bl_radio_ratio(radio));
    return true;
}

/* Into radio->burst, starting `early` device samples before the burst's first. Returns the count.
 */
static size_t resample_burst(bl_radio *radio, const bl_cf32 *const *channels, size_t n_samples,
                             double early)
{
    bl_resampler *resampler = &radio->tx_resampler;
    const size_t n_padded = n_samples + resampler->n_taps / 2 + MIN_SILENCE / 4;
    size_t n_out = 0;
    bl_resampler_reset(resampler, early / bl_radio_ratio(radio));
    for (size_t done = 0, n = 0; done < n_padded; done += n) {
        const bl_cf32 *from[BL_MAX_ANTENNAS];
        bl_cf32 *to[BL_MAX_ANTENNAS];
        for (int c = 0; c < resampler->n_channels; c++) {
            from[c] = channels[c] + BL_MIN(done, n_samples);
            to[c] = radio->burst[c] + n_out;
        }
        n = BL_MIN((done < n_samples ? n_samples : n_padded) - done, BL_RESAMPLER_BLOCK);
        bl_resampler_put(resampler, done < n_samples ? from : NULL, n);
        n_out += bl_resampler_take(resampler, to, BL_MAX_BURST - n_out);
    }
    return n_out;
}

bool bl_radio_send(bl_radio *radio, const bl_cf32 *const *channels, size_t n_samples,
                   uint64_t at_sample, bl_error *error)
{
    if (!BL_GIVEN(error, radio && bl_has_channels(channels, radio->device.info.n_tx_channels)))
        return false;
    const int n_channels = radio->device.info.n_tx_channels;
    const double ratio = bl_radio_ratio(radio), at = (double)at_sample * ratio;
    if (!check_timed(radio, error))
        return false;
    if (at > 0x1p62)
        return bl_fail(error, "a burst's time must be below 2^62 samples");
    if (((double)n_samples + MIN_SILENCE) * ratio > BL_MAX_BURST || !n_samples)
        return bl_fail(error, "a burst must have 1 to %d of the device's samples", BL_MAX_BURST);
    if (radio->resampling)
        n_samples = resample_burst(radio, channels, n_samples, at - floor(at));
    for (int c = 0; !radio->resampling && radio->config.conjugate && c < n_channels; c++)
        memcpy(radio->burst[c], channels[c], n_samples * sizeof(bl_cf32));
    if (radio->config.conjugate)
        bl_conjugate(radio->burst, n_channels, n_samples);
    radio->written = true;
    return radio->device.send(&radio->device,
                              radio->burst[0] ? (const bl_cf32 *const *)radio->burst : channels,
                              n_samples, (uint64_t)at, error);
}

/* Asking a device for its time is slow, so the wall clock stands in while that shows us ahead. */
static bool catch_up(bl_radio *radio, bl_error *error)
{
    const bl_radio_info *info = &radio->device.info;
    const double passed = (bl_now_s() - radio->known_at_s) * info->signal_rate_hz;
    if ((double)radio->write_time > (double)radio->known_earliest + 1.001 * passed &&
        radio->known_late_bursts == info->n_faults[BL_RADIO_LATE_BURST])
        return true;
    radio->known_at_s = bl_now_s();
    radio->known_late_bursts = info->n_faults[BL_RADIO_LATE_BURST];
    if (!bl_radio_earliest(radio, &radio->known_earliest, error))
        return false;
    radio->write_time = BL_MAX(radio->write_time, radio->known_earliest);
    return true;
}

bool bl_radio_write(bl_radio *radio, const bl_cf32 *const *channels, size_t n_samples,
                    bl_error *error)
{
    if (!BL_GIVEN(error, radio && (!channels || !n_samples ||
                                   bl_has_channels(channels, radio->device.info.n_tx_channels))))
        return false;
    if (!radio->device.info.n_tx_channels)
        return bl_fail_as(STATE, error, "%s was opened to receive", radio->config.address);
    if (!radio->device.info.timed) {
        radio->written = true;
        radio->device.info.n_written += n_samples;
        return write_stream(radio, channels, n_samples, error);
    }
    if (!channels || !n_samples) {
        radio->n_silent += n_samples;
        return true;
    }
    radio->write_time += BL_MAX(radio->n_silent, MIN_SILENCE);
    radio->n_silent = 0;
    if (!catch_up(radio, error) ||
        !bl_radio_send(radio, channels, n_samples, radio->write_time, error))
        return false;
    radio->device.info.n_written = radio->write_time += n_samples;
    return true;
}

bool bl_radio_drain(bl_radio *radio, bl_error *error)
{
    if (!BL_GIVEN(error, radio))
        return false;
    const bool written = radio->written;
    radio->written = false;
    if (written && radio->device.drain)
        return radio->device.drain(&radio->device, error);
    return !written || radio->device.info.timed || !radio->resampling ||
           write_stream(radio, NULL, radio->tx_resampler.n_taps / 2, error);
}
