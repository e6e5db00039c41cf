/* The air: radio: a node of the virtual air. */
#include "radio/driver.h"

#include "air/client.h"
#include "core/error.h"
#include "core/numeric.h"

#include <string.h>

static const double find_wait_s = 3; /* the air may be starting at the same moment */
/* Empirical: the streaming thread's turn, and the air's own, on a busy computer. */
static const double paced_lead_s = 0.004;

typedef struct {
    bl_air_client *client;
    uint64_t read_time, gain_time;
    bool spoilt; /* the burst has been reported */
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
    bl_device_watch(device, status != BL_AIR_NOT_YET, n->read_time);
    device->knows_clock |= block->n_samples > 0;
    return status != BL_AIR_FAILED;
}

static bool now(bl_device *device, int64_t *sample, bl_error *error)
{
    bl_air_client *client = ((node *)device->state)->client;
    const bl_air_info *air = bl_air_get_info(client);
    if (air->paced && bl_air_wait(client, air->now, false, error) == BL_AIR_FAILED)
        return false;
    *sample = (int64_t)air->now;
    device->knows_clock |=
        air->now > 0; /* a paced air stands still until all its nodes are there */
    return true;
}

static bool send_part(bl_device *device, const bl_burst_part *part, double timeout_s,
                      size_t *n_taken, bl_error *error)
{
    node *n = device->state;
    bl_air_status status =
        bl_air_write(n->client, part->channels, part->n_samples, n_taken, part->at_sample, error);
    if (status == BL_AIR_NOT_YET && timeout_s > 0)
        status = bl_air_wait(n->client, part->at_sample - bl_air_get_info(n->client)->n_buffer,
                             false, error);
    n->spoilt &= !part->starts;
    if (status == BL_AIR_LATE && !n->spoilt)
        bl_device_report(device, part->starts ? BL_RADIO_LATE_BURST : BL_RADIO_UNDERFLOW,
                         part->at_sample, 0);
    n->spoilt |= status == BL_AIR_LATE;
    device->info.ended = status == BL_AIR_ENDED;
    if (status == BL_AIR_LATE || status == BL_AIR_ENDED)
        *n_taken = part->n_samples;
    return status != BL_AIR_FAILED;
}

static const bl_timed_driver driver = {.now = now, .send = send_part};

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
    device->timed = &driver;
    device->set_gain = set_gain;
    device->close = leave;
    const bl_air_info *air = bl_air_get_info(n->client);
    const double centre_hz = c->freq_hz ? c->freq_hz : air->freq_hz;
    const double freq_hz = centre_hz + c->rx_offset_hz, tx_freq_hz = centre_hz + c->tx_offset_hz;
    if (!(freq_hz > 0 && tx_freq_hz > 0))
        return bl_fail(error, "a frequency of %g Hz is not positive", BL_MIN(freq_hz, tx_freq_hz));
    bl_air_tune(n->client, false, freq_hz);
    bl_air_tune(n->client, true, tx_freq_hz);
    if (!(c->transmit
              ? bl_air_join(n->client, c->rate_hz, 0, BL_MAX(c->n_channels, 1), error)
              : bl_air_join(n->client, c->rate_hz, c->n_channels ? c->n_channels : -1,
                            !c->n_channels && device->extras->tx_like_rx ? -1 : c->n_tx_channels,
                            error)))
        return false;
    device->info = (bl_radio_info){.format = BL_FORMAT_CF32,
                                   .n_channels = c->transmit ? air->n_tx : air->n_rx,
                                   .rate_hz = air->rate_hz,
                                   .freq_hz = freq_hz,
                                   .live = air->paced,
                                   .timed = true,
                                   .name = "virtual air",
                                   .n_tx_channels = air->n_tx,
                                   .tx_freq_hz = tx_freq_hz,
                                   .tx_lead_s = (double)air->n_latency / air->rate_hz +
                                                (air->paced ? paced_lead_s : 0)};
    return start_gains(device, false, error) && start_gains(device, true, error);
}
