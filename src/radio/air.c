/* The air: radio: a node of the virtual air. */
#include "radio/driver.h"

#include "air/client.h"
#include "core/error.h"
#include "core/numeric.h"

#include <string.h>

static const double find_wait_s = 3; /* the air may be starting at the same moment */
static const double paced_lead_s = 0.01;

typedef struct {
    bl_air_client *client;
    uint64_t read_time, gain_time;
} node;

static void apply_gains(bl_device *device, bool transmit)
{
    const bl_radio_info *info = &device->info;
    const int n_channels = transmit ? info->n_tx_channels : info->n_channels;
    for (int c = 0; c < n_channels; c++)
        bl_air_set_gain(((node *)device->state)->client, transmit, c,
                        (transmit ? &info->tx_gains : &info->gains)->db[c]);
}

static bool set_gain(bl_device *device, bool transmit, double gain_db, uint64_t at_sample,
                     bl_error *error)
{
    (void)error;
    for (int c = 0; c < BL_MAX_ANTENNAS; c++)
        (transmit ? &device->info.tx_gains : &device->info.gains)->db[c] = gain_db;
    if (!at_sample)
        apply_gains(device, transmit);
    if (!transmit)
        ((node *)device->state)->gain_time = at_sample;
    return true;
}

static bool read_air(bl_device *device, bl_cf32 *const *channels, size_t max_samples,
                     bl_radio_block *block, bl_error *error)
{
    node *n = device->state;
    if (n->gain_time > n->read_time) {
        max_samples = BL_MIN(max_samples, n->gain_time - n->read_time);
    } else if (n->gain_time) {
        apply_gains(device, false);
        n->gain_time = 0;
    }
    uint64_t time = 0;
    const bl_air_status status =
        bl_air_read(n->client, channels, max_samples, &block->n_samples, &time, error);
    block->ended = status == BL_AIR_ENDED;
    block->n_lost = time - n->read_time;
    if (block->n_lost)
        bl_device_report(device, BL_RADIO_OVERFLOW, n->read_time, 0);
    n->read_time = time + block->n_samples;
    bl_device_watch(device, status != BL_AIR_NOT_YET, n->read_time, NULL);
    return status != BL_AIR_FAILED;
}

static bool earliest(bl_device *device, uint64_t *sample, bl_error *error)
{
    bl_air_client *client = ((node *)device->state)->client;
    const bl_air_info *air = bl_air_get_info(client);
    if (air->paced && bl_air_wait(client, air->now, false, error) == BL_AIR_FAILED)
        return false;
    *sample =
        air->now + air->n_latency + (air->paced ? (uint64_t)(paced_lead_s * air->rate_hz) : 0);
    return true;
}

static bool send_burst(bl_device *device, const bl_cf32 *const *channels, size_t n_samples,
                       uint64_t at_sample, bl_error *error)
{
    bl_air_client *client = ((node *)device->state)->client;
    for (size_t done = 0, n = 0; done < n_samples; done += n) {
        const bl_cf32 *parts[BL_MAX_ANTENNAS];
        for (int c = 0; c < device->info.n_tx_channels; c++)
            parts[c] = channels[c] + done;
        bl_air_status status =
            bl_air_write(client, parts, n_samples - done, &n, at_sample + done, error);
        if (status == BL_AIR_NOT_YET)
            status = bl_air_wait(client, at_sample + done - bl_air_get_info(client)->n_buffer,
                                 false, error);
        if (status == BL_AIR_LATE)
            bl_device_report(device, done ? BL_RADIO_UNDERFLOW : BL_RADIO_LATE_BURST,
                             at_sample + done, 0);
        device->info.ended = status == BL_AIR_ENDED;
        if (status == BL_AIR_LATE || status == BL_AIR_ENDED)
            return true;
        if (status == BL_AIR_FAILED ||
            !bl_device_watch(device, status == BL_AIR_OK, at_sample, error))
            return false;
    }
    return true;
}

static bool leave(bl_device *device, bl_error *error)
{
    (void)error;
    bl_air_disconnect(((node *)device->state)->client);
    return true;
}

static bool start_gains(bl_device *device, bool transmit, bl_error *error)
{
    bl_air_client *client = ((node *)device->state)->client;
    const bl_air_info *air = bl_air_get_info(client);
    const int n_channels = transmit ? air->n_tx : air->n_rx;
    bl_radio_gains *gains = transmit ? &device->info.tx_gains : &device->info.gains;
    gains->max_db = transmit ? air->max_tx_gain_db : air->max_rx_gain_db;
    if (!n_channels)
        return true;
    if (!bl_device_choose_gains(gains,
                                transmit ? &device->config->tx_gains_db : &device->config->gains_db,
                                n_channels, bl_air_get_gain(client, transmit, 0), error))
        return false;
    apply_gains(device, transmit);
    return true;
}

bool bl_air_open(bl_device *device, char *where, const bl_radio_config *c, bl_error *error)
{
    node *n = device->state = BL_NEW(device->arena, node, 1);
    const char *name = strsep(&where, "/");
    if (!bl_arena_check(device->arena, error) ||
        !(n->client = bl_air_connect(NULL, name, where ? where : "", find_wait_s, error)))
        return false;
    device->read = c->transmit ? NULL : read_air;
    device->earliest = earliest;
    device->send = send_burst;
    device->set_gain = set_gain;
    device->close = leave;
    const bl_air_info *air = bl_air_get_info(n->client);
    const double centre_hz = c->freq_hz ? c->freq_hz : air->freq_hz;
    const double freq_hz = centre_hz + c->rx_offset_hz, tx_freq_hz = centre_hz + c->tx_offset_hz;
    if (!(freq_hz > 0 && tx_freq_hz > 0))
        return bl_fail(error, "a frequency of %g Hz is not positive", BL_MIN(freq_hz, tx_freq_hz));
    bl_air_tune(n->client, false, freq_hz);
    bl_air_tune(n->client, true, tx_freq_hz);
    if (!(c->transmit ? bl_air_join(n->client, c->rate_hz, 0, BL_MAX(c->n_channels, 1), error)
                      : bl_air_join(n->client, c->rate_hz, c->n_channels ? c->n_channels : -1,
                                    c->n_tx_channels, error)))
        return false;
    device->info = (bl_radio_info){.format = BL_FORMAT_CF32,
                                   .n_channels = c->transmit ? air->n_tx : air->n_rx,
                                   .rate_hz = air->rate_hz,
                                   .freq_hz = freq_hz,
                                   .live = air->paced,
                                   .timed = true,
                                   .name = "virtual air",
                                   .n_tx_channels = air->n_tx,
                                   .tx_freq_hz = tx_freq_hz};
    return start_gains(device, false, error) && start_gains(device, true, error);
}
