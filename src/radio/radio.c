#include "radio/driver.h"

#include "core/error.h"
#include "core/numeric.h"
#include "kernels/resampler.h"

#include <string.h>

enum { EXCERPT_VALUES = 1 << 19, MIN_EXCERPT_SAMPLES = 1 << 16 };

struct bl_radio {
    bl_arena arena;
    bl_radio_config config;
    bl_device device;
    bl_excerpt excerpt;
    bool resampling, flushed, written;
    bl_resampler resampler;
    bl_cf32 *buffer[BL_MAX_ANTENNAS];
    double n_lost; /* at the caller's rate, and not yet reported */
    bool failed;   /* the device has, and the caller hears once the resampler is empty */
    bl_error failure;
};

static const struct {
    const char *scheme;
    bl_device_open *receive, *transmit;
} drivers[] = {
    {"file:", bl_file_open_reader, bl_file_open_writer},
};

static bool is_rate(double rate_hz)
{
    return rate_hz == 0 || (rate_hz >= BL_MIN_RATE_HZ && rate_hz <= BL_MAX_RATE_HZ);
}

static bool open_device(bl_radio *radio, bl_error *error)
{
    const bl_radio_config *c = &radio->config;
    if (!is_rate(c->rate_hz) || !is_rate(c->signal_rate_hz) || !is_rate(c->default_rate_hz))
        return bl_fail(error, "a sample rate must be from %g to %g Hz", BL_MIN_RATE_HZ,
                       BL_MAX_RATE_HZ);
    if (c->n_channels < 0 || c->n_channels > BL_MAX_ANTENNAS)
        return bl_fail(error, "a radio has 1 to %d channels", BL_MAX_ANTENNAS);
    if ((unsigned)c->format >= BL_FORMAT_COUNT)
        return bl_fail(error, "unknown sample format");
    for (int i = 0; i < BL_COUNT(drivers); i++) {
        const size_t n_scheme = strlen(drivers[i].scheme);
        if (strncmp(c->address, drivers[i].scheme, n_scheme) != 0)
            continue;
        char *where = bl_arena_printf(&radio->arena, "%s", c->address + n_scheme);
        return bl_arena_check(&radio->arena, error) &&
               (c->transmit ? drivers[i].transmit : drivers[i].receive)(&radio->device, where, c,
                                                                        error);
    }
    return bl_fail(error, "unknown radio '%s': write file:PATH", c->address);
}

static bool prepare(bl_radio *radio, bl_error *error)
{
    const bl_radio_config *c = &radio->config;
    bl_radio_info *info = &radio->device.info;
    if (!info->rate_hz)
        return bl_fail(error, "the sample rate is unknown");
    info->signal_rate_hz = c->signal_rate_hz ? c->signal_rate_hz : info->rate_hz;
    const double ratio = info->rate_hz / info->signal_rate_hz;
    if (ratio > BL_MAX_RATE_RATIO || ratio * BL_MAX_RATE_RATIO < 1)
        return bl_fail(error, "the sample rate %g and the signal's %g differ more than %d times",
                       info->rate_hz, info->signal_rate_hz, BL_MAX_RATE_RATIO);
    radio->resampling = fabs(ratio - 1) > 1e-9;
    if (radio->resampling)
        bl_resampler_init(&radio->resampler, &radio->arena, info->n_channels,
                          c->transmit ? 1 / ratio : ratio);
    radio->excerpt.capacity =
        c->transmit ? 0 : BL_MAX(EXCERPT_VALUES / info->n_channels, MIN_EXCERPT_SAMPLES);
    for (int i = 0; i < info->n_channels; i++) {
        radio->buffer[i] = BL_NEW(&radio->arena, bl_cf32, BL_RESAMPLER_BLOCK);
        radio->excerpt.channels[i] = BL_NEW(&radio->arena, bl_cf32, radio->excerpt.capacity);
    }
    return bl_arena_check(&radio->arena, error);
}

bl_radio *bl_radio_open(const bl_radio_config *config, bl_error *error)
{
    bl_radio *radio = bl_arena_object(sizeof *radio, error);
    if (!radio)
        return NULL;
    radio->config = *config;
    radio->config.address =
        bl_arena_printf(&radio->arena, "%s", config->address ? config->address : "");
    radio->device.arena = &radio->arena;
    if (bl_arena_check(&radio->arena, error) && open_device(radio, error) && prepare(radio, error))
        return radio;
    bl_radio_close(radio, NULL);
    return NULL;
}

bool bl_radio_close(bl_radio *radio, bl_error *error)
{
    if (!radio)
        return true;
    bool ok = !(radio->resampling && radio->written) ||
              bl_radio_write(radio, NULL, radio->resampler.n_taps / 2, error);
    if (radio->device.close)
        ok = radio->device.close(&radio->device, ok ? error : NULL) && ok;
    bl_arena_free(&radio->arena);
    return ok;
}

const bl_radio_info *bl_radio_get_info(const bl_radio *radio)
{
    return &radio->device.info;
}

const bl_radio_config *bl_radio_get_config(const bl_radio *radio)
{
    return &radio->config;
}

const bl_excerpt *bl_radio_excerpt(const bl_radio *radio)
{
    return &radio->excerpt;
}

const char *bl_radio_path(const bl_radio *radio, int index)
{
    return index >= 0 && index < radio->device.n_paths ? radio->device.paths[index] : NULL;
}

/* Skips leading silence, and starts over when something 6 dB louder comes. */
static void keep_excerpt(bl_excerpt *e, bl_cf32 *const *channels, int n_channels, size_t n_samples)
{
    const size_t stride = n_samples / 16 + 1;
    float power = 0;
    for (int c = 0; c < n_channels; c++)
        for (size_t i = 0; i < n_samples; i += stride)
            power += bl_power(channels[c][i]);
    float *peaks = e->peak_powers;
    if (peaks[0] == 0 || (e->n_samples > MIN_EXCERPT_SAMPLES / 2 && power > 4 * peaks[2])) {
        e->n_samples = 0;
        peaks[0] = peaks[1] = peaks[2] = 0;
    }
    const size_t n = BL_MIN(n_samples, e->capacity - e->n_samples);
    for (int c = 0; c < n_channels; c++)
        memcpy(e->channels[c] + e->n_samples, channels[c], n * sizeof(bl_cf32));
    e->n_samples += n;
    power = isnan(power) ? INFINITY : power;
    for (int i = 0; n && i < BL_COUNT(e->peak_powers); i++) {
        const float lesser = BL_MIN(power, peaks[i]);
        peaks[i] = BL_MAX(power, peaks[i]);
        power = lesser;
    }
}

static void conjugate(bl_cf32 *const *channels, int n_channels, size_t n_samples)
{
    for (int c = 0; c < n_channels; c++)
        for (size_t i = 0; i < n_samples; i++)
            channels[c][i] = conjf(channels[c][i]);
}

static bool read_device(bl_radio *radio, bl_cf32 *const *channels, size_t max_samples,
                        bl_radio_block *block, bl_error *error)
{
    const int n_channels = radio->device.info.n_channels;
    *block = (bl_radio_block){0};
    if (!radio->device.read(&radio->device, channels, max_samples, block, error))
        return false;
    keep_excerpt(&radio->excerpt, channels, n_channels, block->n_samples);
    if (radio->config.conjugate)
        conjugate(channels, n_channels, block->n_samples);
    return true;
}

static bool read_resampled(bl_radio *radio, bl_cf32 *const *channels, size_t max_samples,
                           bl_radio_block *block, bl_error *error)
{
    const bl_radio_info *info = &radio->device.info;
    bl_resampler *resampler = &radio->resampler;
    *block = (bl_radio_block){.n_samples = bl_resampler_take(resampler, channels, max_samples)};
    if (block->n_samples)
        return true;
    if (radio->flushed) {
        block->ended = true;
        return !radio->failed || bl_fail(error, "%s", radio->failure.message);
    }
    bl_radio_block raw;
    radio->failed = !read_device(radio, radio->buffer, BL_RESAMPLER_BLOCK, &raw, &radio->failure);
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
    *block = (bl_radio_block){0};
    if (!radio->device.read)
        return bl_fail(error, "%s was opened to transmit", radio->config.address);
    if (!max_samples)
        return true;
    return (radio->resampling ? read_resampled : read_device)(radio, channels, max_samples, block,
                                                              error);
}

/* Sends what is in the radio's buffer. */
static bool write_buffer(bl_radio *radio, size_t n_samples, bl_error *error)
{
    if (radio->config.conjugate)
        conjugate(radio->buffer, radio->device.info.n_channels, n_samples);
    return radio->device.write(&radio->device, (const bl_cf32 *const *)radio->buffer, n_samples,
                               error);
}

bool bl_radio_write(bl_radio *radio, const bl_cf32 *const *channels, size_t n_samples,
                    bl_error *error)
{
    const int n_channels = radio->device.info.n_channels;
    if (!radio->device.write)
        return bl_fail(error, "%s was opened to receive", radio->config.address);
    radio->written = true;
    for (size_t done = 0, n = 0; done < n_samples; done += n) {
        n = BL_MIN(n_samples - done, BL_RESAMPLER_BLOCK);
        for (int c = 0; c < n_channels; c++) {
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
        bl_resampler_put(&radio->resampler, (const bl_cf32 *const *)radio->buffer, n);
        for (size_t n_out;
             (n_out = bl_resampler_take(&radio->resampler, radio->buffer, BL_RESAMPLER_BLOCK));)
            if (!write_buffer(radio, n_out, error))
                return false;
    }
    return true;
}
