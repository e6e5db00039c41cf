/* The driver of radio/driver.h's bl_memory. */

#include "core/error.h"
#include "core/numeric.h"
#include "radio/driver.h"

#include <string.h>

typedef struct {
    size_t n_read;
} place;

static bool read_at(const bl_device *device, uint64_t sample, bl_cf32 *const *channels,
                    size_t n_samples, bl_error *error)
{
    const bl_memory *m = &device->extras->memory;
    if (sample + n_samples > m->n_samples)
        return bl_fail_as(STATE, error, "a read went past the end of the samples");
    for (int a = 0; n_samples && a < m->n_antennas; a++)
        memcpy(channels[a], m->antennas[a] + sample, n_samples * sizeof(bl_cf32));
    return true;
}

static bool read_on(bl_device *device, bl_cf32 *const *channels, size_t max_samples,
                    bl_radio_block *block, bl_error *error)
{
    place *p = device->state;
    const size_t n_left = device->extras->memory.n_samples - p->n_read,
                 n = BL_MIN(n_left, max_samples);
    *block = (bl_radio_block){.n_samples = n, .ended = n == n_left};
    p->n_read += n;
    return read_at(device, p->n_read - n, channels, n, error);
}

static size_t skip(bl_device *device, size_t max_samples)
{
    place *p = device->state;
    const size_t n_left = device->extras->memory.n_samples - p->n_read,
                 n = n_left ? BL_MIN(n_left - 1, max_samples) : 0;
    p->n_read += n;
    return n;
}

static bool write_on(bl_device *device, const bl_cf32 *const *channels, size_t n_samples,
                     bl_error *error)
{
    const bl_memory *m = &device->extras->memory;
    return m->write(m->context, channels, device->info.n_channels, n_samples) ||
           bl_fail_as(IO, error, "the handler did not take the samples");
}

bool bl_memory_open(bl_device *device, const bl_radio_config *c, bl_error *error)
{
    const bl_memory *m = &device->extras->memory;
    const int n_channels = c->transmit ? BL_MAX(c->n_channels, 1) : m->n_antennas;
    if (c->transmit ? !m->write : !m->n_antennas)
        return bl_fail(error, c->transmit ? "a transmitter has no use for samples to read"
                                          : "a receiver has no use for a handler of samples");
    if (c->format || device->extras->variable || c->gains_db.count || c->tx_gains_db.count ||
        c->auto_gain || device->extras->tx_lead_s)
        return bl_fail(error,
                       "samples in memory have no {{format}}, {{variable}}, gain or {{tx-lead}}");
    if (c->n_channels && c->n_channels != n_channels)
        return bl_fail(error, "{{channels}} is %d, but the samples have %d", c->n_channels,
                       n_channels);
    device->info = (bl_radio_info){.format = BL_FORMAT_CF32,
                                   .n_channels = n_channels,
                                   .n_tx_channels = c->transmit ? n_channels : 0,
                                   .rate_hz = c->rate_hz ? c->rate_hz : c->default_rate_hz,
                                   .freq_hz = c->freq_hz};
    if (c->transmit) {
        device->write = write_on;
        return true;
    }
    device->read = read_on;
    device->read_at = read_at;
    device->skip = skip;
    device->state = BL_NEW(device->arena, place, 1);
    return bl_arena_check(device->arena, error);
}
