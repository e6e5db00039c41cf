/* A radio's receiving side. */
#include "radio/radio.h"

#include "core/error.h"

#include <string.h>

/* The phase follows from a sample's time alone, so neither gaps nor block sizes disturb it. */
static void shift(const bl_radio *radio, bl_cf32 *const *channels, size_t n_samples)
{
    const uint64_t first = radio->read_time - n_samples;
    for (size_t done = 0, n; done < n_samples; done += n) {
        const size_t at = (first + done) % BL_SHIFT_SAMPLES;
        n = BL_MIN(n_samples - done, BL_SHIFT_SAMPLES - at);
        const bl_cf32 anchor = bl_phasor(radio->shift_cycles * (double)(first + done - at));
        for (int c = 0; c < radio->device.info.n_channels; c++)
            for (size_t i = 0; i < n; i++)
                channels[c][done + i] *= anchor * radio->shift_phasors[at + i];
    }
}

static bool read_device(bl_radio *radio, bl_cf32 *const *channels, size_t max_samples,
                        bl_radio_block *block, bl_error *error)
{
    const int n_channels = radio->device.info.n_channels;
    radio->was_ended = radio->read_time >= radio->end_time;
    *block = (bl_radio_block){.ended = radio->was_ended};
    if (block->ended)
        return true;
    max_samples = BL_MIN(max_samples, radio->end_time - radio->read_time);
    if (!radio->device.read(&radio->device, channels, max_samples, block, error))
        return false;
    if (block->n_lost)
        bl_device_report(&radio->device, BL_RADIO_GAP, radio->read_time, (double)block->n_lost);
    radio->read_time += block->n_lost + block->n_samples;
    if (radio->shift_cycles)
        shift(radio, channels, block->n_samples);
    if ((radio->tap &&
         !radio->tap(radio->tap_context, (const bl_cf32 *const *)channels, block, error)) ||
        (radio->config.auto_gain && !bl_agc_run(&radio->agc, &radio->device, channels,
                                                block->n_samples, radio->read_time, error)))
        return false;
    if (radio->watcher)
        radio->n_unwatched = radio->watcher(radio->watcher_context, channels, block);
    bl_excerpt_add(&radio->excerpt, channels, n_channels, block->n_samples);
    if (radio->config.conjugate)
        bl_conjugate(channels, n_channels, block->n_samples);
    return true;
}

static bool read_resampled(bl_radio *radio, bl_cf32 *const *channels, size_t max_samples,
                           bl_radio_block *block, bl_error *error)
{
    const bl_radio_info *info = &radio->device.info;
    bl_resampler *resampler = &radio->rx_resampler;
    *block = (bl_radio_block){.n_samples = bl_resampler_take(resampler, channels, max_samples)};
    if (block->n_samples)
        return true;
    if (radio->flushed) {
        block->ended = true;
        return !radio->failed || bl_fail_again(error, &radio->failure);
    }
    bl_radio_block raw;
    /* Waiting for more than the caller wants would hold up a cell's answer. */
    const double n_wanted =
        info->timed ? ceil((double)max_samples * bl_radio_ratio(radio)) : BL_RESAMPLER_BLOCK;
    radio->failed = !read_device(radio, radio->buffer, (size_t)BL_MIN(n_wanted, BL_RESAMPLER_BLOCK),
                                 &raw, NULL);
    if (radio->failed)
        radio->failure = bl_last_failure();
    radio->flushed = radio->failed || (raw.ended && !raw.n_samples);
    if (radio->flushed)
        bl_resampler_put(resampler, NULL, resampler->n_taps / 2);
    else
        bl_resampler_put(resampler, (const bl_cf32 *const *)radio->buffer, raw.n_samples);
    radio->n_lost += (double)raw.n_lost * info->signal_rate_hz / info->rate_hz;
    block->n_lost = (uint64_t)radio->n_lost;
    radio->n_lost -= (double)block->n_lost;
    block->n_samples = bl_resampler_take(resampler, channels, max_samples);
    return true;
}

bool bl_radio_read(bl_radio *radio, bl_cf32 *const *channels, size_t max_samples,
                   bl_radio_block *block, bl_error *error)
{
    if (!BL_GIVEN(error, radio && block &&
                             (!max_samples || bl_has_channels((const bl_cf32 *const *)channels,
                                                              radio->device.info.n_channels))))
        return false;
    *block = (bl_radio_block){0};
    if (!radio->device.read)
        return bl_fail_as(STATE, error, "%s was opened to transmit", radio->config.address);
    if (!max_samples)
        return true;
    return (radio->resampling ? read_resampled : read_device)(radio, channels, max_samples, block,
                                                              error);
}

bool bl_radio_lend(bl_radio *radio, uint64_t *sample)
{
    *sample = radio->read_time;
    return radio->device.read_at && !radio->resampling && !radio->shift_cycles && !radio->tap;
}

bool bl_radio_check_loan(const bl_radio *radio, bl_error *error)
{
    return !radio->loan_failed ||
           bl_fail_as(IO, error, "cannot read %s: it has shrunk, or its disk has failed",
                      radio->config.address + sizeof "file");
}

/* The diagnosis needs the loudest stretch, so a few samples tell whether these could be it. */
static bool is_for_excerpt(bl_radio *radio, uint64_t sample)
{
    const int n_channels = radio->device.info.n_channels;
    return !bl_excerpt_is_full(&radio->excerpt) ||
           !radio->device.read_at(&radio->device, sample, radio->buffer, BL_EXCERPT_PROBES, NULL) ||
           bl_excerpt_is_outdone(&radio->excerpt, radio->buffer, n_channels, BL_EXCERPT_PROBES);
}

bool bl_radio_pass(bl_radio *radio, size_t max_samples, bl_radio_block *block, bl_error *error)
{
    if (!bl_radio_check_loan(radio, error))
        return false;
    max_samples = BL_MIN(max_samples, radio->end_time - BL_MIN(radio->end_time, radio->read_time));
    const size_t n_unseen = radio->watcher ? BL_MIN(max_samples, radio->n_unwatched) : max_samples;
    const size_t n =
        is_for_excerpt(radio, radio->read_time) ? 0 : radio->device.skip(&radio->device, n_unseen);
    radio->read_time += n;
    *block = (bl_radio_block){.n_samples = n};
    if (n && radio->watcher)
        radio->n_unwatched = radio->watcher(radio->watcher_context, NULL, block);
    return n || read_device(radio, radio->buffer, BL_CLAMP(max_samples, 1, BL_RESAMPLER_BLOCK),
                            block, error);
}

void bl_radio_read_at(bl_radio *radio, uint64_t sample, bl_cf32 *const *channels, size_t n_samples)
{
    const int n_channels = radio->device.info.n_channels;
    if (!radio->device.read_at(&radio->device, sample, channels, n_samples, NULL)) {
        radio->loan_failed = true;
        for (int c = 0; c < n_channels; c++)
            memset(channels[c], 0, n_samples * sizeof(bl_cf32));
    }
    if (radio->config.conjugate)
        bl_conjugate(channels, n_channels, n_samples);
}

void bl_radio_set_watcher(bl_radio *radio, bl_radio_watcher *watcher, void *context)
{
    radio->watcher = watcher;
    radio->watcher_context = context;
}

void bl_radio_end_at(bl_radio *radio, uint64_t sample)
{
    radio->end_time = sample;
}

bool bl_radio_was_ended(const bl_radio *radio)
{
    return radio->was_ended;
}
