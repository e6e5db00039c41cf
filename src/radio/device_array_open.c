/* Shares a radio's settings out among its devices, and gathers what they grant. */
#include "radio/device_array.h"

#include "core/numeric.h"

#include <stdio.h>
#include <string.h>

static bool close_array(bl_device *whole, bl_error *error)
{
    bl_device_array *a = whole->state;
    bool ok = true;
    for (int i = 0; i < a->n_devices; i++)
        bl_streamer_close(&a->streamers[i]);
    for (bl_device *d = a->devices; d < a->devices + a->n_devices; d++)
        ok &= !d->close || d->close(d, error);
    return ok;
}

static const char *address_of(const bl_device *whole, int index)
{
    return index ? whole->extras->more_addresses[index - 1] : whole->config->address;
}

static bool check_several(const bl_device *whole, size_t n_scheme, bl_error *error)
{
    const bl_radio_config *c = whole->config;
    const int n_devices = 1 + whole->extras->n_more;
    for (int i = 1; i < n_devices; i++) {
        if (strncmp(address_of(whole, i), c->address, n_scheme) != 0)
            return bl_fail(error, "%s and %s are not of one kind", c->address,
                           address_of(whole, i));
        for (int j = 0; j < i; j++)
            if (!strcmp(address_of(whole, i), address_of(whole, j)))
                return bl_fail(error, "%s is named twice: give each device its serial number",
                               address_of(whole, i));
    }
    if (c->n_channels && c->n_channels < n_devices)
        return bl_fail(error, "%d devices were named for %d channel(s)", n_devices, c->n_channels);
    if (!c->n_channels && (c->gains_db.count > 1 || c->tx_gains_db.count > 1))
        return bl_fail(error, "a list of gains for several devices needs {{channels}}");
    const bool runs_free = (c->clock_source && !strcmp(c->clock_source, "internal")) ||
                           (c->time_source && !strcmp(c->time_source, "internal"));
    return !runs_free || bl_fail(error, "several devices need a common 10 MHz and PPS, so their "
                                        "clock and time sources cannot be internal");
}

static bool share_gains(bl_numbers *gains_db, int first, int count, int total, bl_error *error)
{
    if (gains_db->count < 2)
        return true;
    if (gains_db->count != total)
        return bl_fail(error, "%d gains were given for %d channel(s)", gains_db->count, total);
    memmove(gains_db->values, gains_db->values + first, count * sizeof(double));
    gains_db->count = count;
    return true;
}

/* Channels are spread evenly. Output k is on the device that has input k. */
static bool share_out(const bl_device *whole, int index, bl_radio_config *own, bl_error *error)
{
    const bl_radio_config *c = whole->config;
    const bl_radio_info *so_far = &whole->info;
    const int n_left = 1 + whole->extras->n_more - index;
    own->n_channels = bl_ceil_div(BL_MAX(c->n_channels - so_far->n_channels, 0), n_left);
    own->n_tx_channels = c->n_tx_channels - (c->transmit ? 0 : so_far->n_tx_channels);
    if (own->n_channels && n_left > 1)
        own->n_tx_channels = BL_MIN(own->n_tx_channels, own->n_channels);
    if (!c->n_channels && c->n_tx_channels > 1)
        return bl_fail(error, "to send from several devices too, give {{channels}}");
    return share_gains(&own->gains_db, so_far->n_channels, own->n_channels, c->n_channels, error) &&
           share_gains(&own->tx_gains_db, so_far->n_tx_channels,
                       c->transmit ? own->n_channels : own->n_tx_channels,
                       c->transmit ? c->n_channels : c->n_tx_channels, error);
}

static bool take_in(bl_device *whole, const bl_device *device, bool is_first, bl_error *error)
{
    bl_radio_info *info = &whole->info;
    if (is_first) {
        *info = device->info;
        memset(info->n_faults, 0, sizeof info->n_faults); /* they come as events */
        return true;
    }
    if (fabs(device->info.rate_hz / info->rate_hz - 1) > 1e-12)
        return bl_fail_as(DEVICE, error, "it grants %.12g samples a second, and the first %.12g",
                          device->info.rate_hz, info->rate_hz);
    info->n_channels += device->info.n_channels;
    info->n_tx_channels += device->info.n_tx_channels;
    info->tx_lead_s = BL_MAX(info->tx_lead_s, device->info.tx_lead_s);
    return info->n_channels <= BL_MAX_ANTENNAS ||
           bl_fail(error, "the devices have more than %d channels: give {{channels}}",
                   BL_MAX_ANTENNAS);
}

static bool open_one(bl_device *whole, bl_device_open *open, int index, size_t n_scheme,
                     bl_error *error)
{
    bl_device_array *a = whole->state;
    bl_device *device = &a->devices[index];
    bl_radio_config *config = BL_NEW(whole->arena, bl_radio_config, 1);
    const char *address = bl_arena_printf(whole->arena, "%s", address_of(whole, index));
    char *where = bl_arena_printf(whole->arena, "%s", address_of(whole, index) + n_scheme);
    bl_device_init(device, whole->arena, config, whole->extras);
    if (!bl_arena_check(whole->arena, error))
        return false;
    *config = *whole->config;
    config->address = address;
    if (whole->extras->n_more && !share_out(whole, index, config, error))
        return false;
    if (open(device, where, config, error) && take_in(whole, device, index == 0, error))
        return true;
    return whole->extras->n_more && bl_fail_in(error, "%s", address);
}

bool bl_device_array_open(bl_device *whole, bl_device_open *open, size_t n_scheme, bl_error *error)
{
    const int n_devices = 1 + whole->extras->n_more;
    bl_device_array *a = BL_NEW(whole->arena, bl_device_array, 1);
    bl_device *devices = BL_NEW(whole->arena, bl_device, n_devices);
    bl_streamer *streamers = BL_NEW(whole->arena, bl_streamer, n_devices);
    if (!bl_arena_check(whole->arena, error) ||
        (n_devices > 1 && !check_several(whole, n_scheme, error)))
        return false;
    *a = (bl_device_array){.devices = devices, .streamers = streamers, .n_devices = n_devices};
    bl_wakeup_init(&a->progress);
    whole->state = a;
    whole->close = close_array;
    for (int i = 0; i < n_devices; i++)
        if (!open_one(whole, open, i, n_scheme, error))
            return false;
    if (devices->timed->synchronise && !devices->timed->synchronise(devices, n_devices, error))
        return false;

    bl_radio_info *info = &whole->info;
    info->freq_hz = devices->info.freq_hz;
    info->tx_freq_hz = devices->info.tx_freq_hz;
    info->tx_lead_s = whole->extras->tx_lead_s ? whole->extras->tx_lead_s : info->tx_lead_s;
    if (n_devices > 1)
        snprintf(info->name, sizeof info->name, "%d x %.48s", n_devices, devices->info.name);
    bl_device_array_gather_gains(whole, false);
    bl_device_array_gather_gains(whole, true);
    whole->timed = devices->timed;
    whole->read = devices->read ? bl_device_array_read : NULL;
    whole->earliest = bl_device_array_earliest;
    whole->set_gain = bl_device_array_set_gain;
    for (int i = 0; i < n_devices; i++) {
        devices[i].info.tx_lead_s = info->tx_lead_s;
        if (!bl_streamer_open(&streamers[i], &devices[i], &a->progress, error))
            return false;
    }
    return true;
}
