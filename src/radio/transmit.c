/* A radio's transmitting side: a stream for files, and timed bursts for the rest. */
#include "radio/radio.h"

#include "core/error.h"
#include "radio/device_array.h"

#include <string.h>

/* The resampling filter dies away within this. */
enum { MIN_SILENCE = 32 };

/* A stream on a running clock starts this far beyond the lead, so that its first frames have slack.
 */
static const double head_start_s = 0.02;

static const double unhurried_lead_s = 0.01, least_spare_s = 0.004;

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

bool bl_radio_unhurried(bl_radio *radio, uint64_t *sample, bl_error *error)
{
    const bl_radio_info *info = &radio->device.info;
    if (!bl_radio_earliest(radio, sample, error))
        return false;
    if (info->live || info->is_hardware)
        *sample += (uint64_t)llround(BL_MAX(unhurried_lead_s - info->tx_lead_s, least_spare_s) *
                                     info->signal_rate_hz);
    return true;
}

/* The zeros after which the resampler has given out all that it was given, and rung out. */
static size_t n_ring_out(const bl_radio *radio)
{
    return radio->resampling ? radio->tx_resampler.n_taps / 2 + MIN_SILENCE / 4 : 0;
}

size_t bl_radio_least_gap(const bl_radio *radio)
{
    const int n_device = radio->device.timed->n_tail_samples + BL_MIN_PAUSE_SAMPLES;
    return n_ring_out(radio) + (size_t)ceil(n_device / bl_radio_ratio(radio));
}

/* Appends to radio->burst at the device's rate, and returns its new length. NULL gives zeros. */
static size_t convert(bl_radio *radio, const bl_cf32 *const *channels, size_t n_samples,
                      size_t n_out)
{
    for (size_t done = 0, n = 0; done < n_samples; done += n) {
        const bl_cf32 *from[BL_MAX_ANTENNAS];
        bl_cf32 *to[BL_MAX_ANTENNAS];
        n = BL_MIN(n_samples - done, BL_RESAMPLER_BLOCK);
        for (int c = 0; c < radio->device.info.n_tx_channels; c++) {
            from[c] = channels ? channels[c] + done : NULL;
            to[c] = radio->burst[c] + n_out;
            if (channels && !radio->resampling)
                memcpy(to[c], from[c], n * sizeof(bl_cf32));
        }
        if (radio->resampling)
            bl_resampler_put(&radio->tx_resampler, channels ? from : NULL, n);
        n_out += radio->resampling
                     ? bl_resampler_take(&radio->tx_resampler, to, BL_MAX_BURST - n_out)
                     : n;
    }
    return n_out;
}

/* Sends samples at radio->stream_at. Unless `stays_open`, the resampler is emptied behind them. */
static bool send_on(bl_radio *radio, const bl_cf32 *const *channels, size_t n_samples,
                    bool stays_open, bl_error *error)
{
    if (radio->burst[0]) {
        n_samples = convert(radio, channels, n_samples, 0);
        n_samples = convert(radio, NULL, stays_open ? 0 : n_ring_out(radio), n_samples);
        if (radio->config.conjugate)
            bl_conjugate(radio->burst, radio->device.info.n_tx_channels, n_samples);
        channels = (const bl_cf32 *const *)radio->burst;
    }
    radio->written = true;
    radio->in_stream = stays_open;
    radio->stream_at += n_samples;
    return !n_samples || bl_device_array_send(&radio->device, channels, n_samples,
                                              radio->stream_at - n_samples, radio->promised, error);
}

static bool end_stream(bl_radio *radio, bl_error *error)
{
    return !radio->in_stream || send_on(radio, NULL, 0, false, error);
}

static bool begin_stream(bl_radio *radio, uint64_t at_sample, bl_error *error)
{
    const double ratio = bl_radio_ratio(radio), at = (double)at_sample * ratio;
    if (at > 0x1p62)
        return bl_fail(error, "a burst's time must be below 2^62 samples");
    if (radio->resampling)
        bl_resampler_reset(&radio->tx_resampler, (at - floor(at)) / ratio);
    radio->stream_at = (uint64_t)at;
    return true;
}

static bool check_length(const bl_radio *radio, size_t n_samples, bl_error *error)
{
    const double n_padded = (double)n_samples + (double)BL_MAX(2 * n_ring_out(radio), MIN_SILENCE);
    return (n_samples && n_padded * bl_radio_ratio(radio) <= BL_MAX_BURST) ||
           bl_fail(error, "a burst must have 1 to %d of the device's samples", BL_MAX_BURST);
}

bool bl_radio_send(bl_radio *radio, const bl_cf32 *const *channels, size_t n_samples,
                   uint64_t at_sample, bl_error *error)
{
    return BL_GIVEN(error, radio && bl_has_channels(channels, radio->device.info.n_tx_channels)) &&
           check_timed(radio, error) && check_length(radio, n_samples, error) &&
           end_stream(radio, error) && begin_stream(radio, at_sample, error) &&
           send_on(radio, channels, n_samples, false, error);
}

/* Returns how long a burst has to spare, which is negative if it is late. */
static double note_slack_s(bl_radio *radio, uint64_t at_sample, uint64_t earliest)
{
    bl_radio_info *info = &radio->device.info;
    const double slack_s = (double)(int64_t)(at_sample - earliest) / info->signal_rate_hz;
    info->least_slack_s = fmin(info->least_slack_s, slack_s);
    return slack_s;
}

bool bl_radio_send_in_time(bl_radio *radio, const bl_cf32 *const *channels, size_t n_samples,
                           uint64_t at_sample, bool *sent, bl_error *error)
{
    uint64_t earliest = 0;
    *sent = false;
    if (!bl_radio_earliest(radio, &earliest, error))
        return false;
    const double slack_s = note_slack_s(radio, at_sample, earliest);
    if (slack_s >= 0)
        return *sent = bl_radio_send(radio, channels, n_samples, at_sample, error);
    bl_device_report(&radio->device, BL_RADIO_SKIPPED_BURST,
                     (uint64_t)((double)at_sample * bl_radio_ratio(radio)), -slack_s);
    return true;
}

/* Sets write_time to when the next write goes out, and ends the stream if it does not go on there.
 */
static bool place_write(bl_radio *radio, bool promises, bl_error *error)
{
    const bl_device *device = &radio->device;
    const uint64_t n_tail = (uint64_t)ceil(device->timed->n_tail_samples / bl_radio_ratio(radio));
    /* A burst that has been closed needs room for its tail, and one that is open only to ring out.
     */
    const uint64_t n_least = !radio->promised  ? n_tail + BL_MAX(n_ring_out(radio), MIN_SILENCE)
                             : radio->n_silent ? n_ring_out(radio) + radio->resampling
                                               : 0;
    const uint64_t n_silent = BL_MAX(radio->n_silent, n_least), due = radio->write_time + n_silent;
    uint64_t earliest = 0;
    if (!bl_radio_earliest(radio, &earliest, error))
        return false;
    const bool has_deadline = radio->promised && *bl_radio_streaming(radio);
    if (has_deadline && note_slack_s(radio, due, earliest) < 0)
        bl_device_report(&radio->device, BL_RADIO_UNDERFLOW, radio->stream_at, 0);
    if (promises && device->info.live && (due < earliest || !radio->promised))
        earliest += (uint64_t)(head_start_s * device->info.signal_rate_hz);
    radio->n_silent = 0;
    if (radio->in_stream && !n_silent && due >= earliest)
        return true;
    radio->write_time = due >= earliest ? due : BL_MAX(earliest, due + n_ring_out(radio) + 1);
    return end_stream(radio, error) && begin_stream(radio, radio->write_time, error);
}

static bool write_radio(bl_radio *radio, const bl_cf32 *const *channels, size_t n_samples,
                        bool promises, bl_error *error)
{
    if (!radio->device.info.n_tx_channels)
        return bl_fail_as(STATE, error, "%s was opened to receive", radio->config.address);
    if (!radio->device.info.timed) {
        radio->written = true;
        radio->device.info.n_written += n_samples;
        return write_stream(radio, channels, n_samples, error);
    }
    if (!channels || !n_samples) {
        radio->n_silent += n_samples;
        return !n_samples || end_stream(radio, error);
    }
    if (!check_length(radio, n_samples, error) || !place_write(radio, promises, error))
        return false;
    radio->promised = promises;
    if (!send_on(radio, channels, n_samples, promises, error))
        return false;
    radio->device.info.n_written = radio->write_time += n_samples;
    return true;
}

bool bl_radio_write(bl_radio *radio, const bl_cf32 *const *channels, size_t n_samples,
                    bl_error *error)
{
    return BL_GIVEN(error,
                    radio && (!channels || !n_samples ||
                              bl_has_channels(channels, radio->device.info.n_tx_channels))) &&
           write_radio(radio, channels, n_samples, false, error);
}

bool bl_radio_write_on(bl_radio *radio, const bl_cf32 *const *channels, size_t n_samples,
                       bl_error *error)
{
    return write_radio(radio, channels, n_samples, true, error);
}

bool bl_radio_drain(bl_radio *radio, bl_error *error)
{
    if (!BL_GIVEN(error, radio))
        return false;
    if (!radio->written)
        return true;
    const bool ok = radio->device.info.timed
                        ? end_stream(radio, error) && bl_device_array_drain(&radio->device, error)
                        : !radio->resampling ||
                              write_stream(radio, NULL, radio->tx_resampler.n_taps / 2, error);
    radio->written = radio->promised = false;
    return ok;
}
