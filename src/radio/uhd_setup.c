/* Brings one device up: references, rates, filters, gains and streamers. */
#include "radio/uhd.h"

#include "core/error.h"
#include "core/numeric.h"
#include "core/text.h"
#include "radio/device_profile.h"

#include <string.h>

/* The end-of-burst flag cuts off about 19 samples on a B200 (radio_legacy.v). */
enum { TAIL_SAMPLES = 64 };

static const double default_gain_share = 0.4;
/* Beyond a transport's latency of up to 2 ms (USB) or 0.3 ms, for the streaming thread's turn. */
static const double usb_lead_s = 3e-3, network_lead_s = 1.5e-3;
static const double max_b2xx_clock_hz = 61.44e6; /* half of it on two channels */

#define DIRECTION(x, name)                                                                  \
    {                                                                                       \
        name, uhd_usrp_get_##x##_num_channels, uhd_usrp_set_##x##_rate,                     \
            uhd_usrp_set_##x##_bandwidth, uhd_usrp_get_##x##_rate, uhd_usrp_get_##x##_freq, \
            uhd_usrp_get_##x##_bandwidth, uhd_usrp_get_##x##_bandwidth_range,               \
            uhd_usrp_set_##x##_freq, uhd_usrp_set_##x##_gain, uhd_usrp_get_##x##_gain,      \
            uhd_usrp_get_##x##_gain_range, uhd_usrp_set_##x##_antenna,                      \
            uhd_usrp_get_##x##_sensor_names, uhd_usrp_get_##x##_sensor                      \
    }

const bl_uhd_direction bl_uhd_directions[2] = {DIRECTION(rx, "receive"), DIRECTION(tx, "transmit")};

bool bl_uhd_check(uhd_error status, const char *action, bl_error *error)
{
    if (status == UHD_ERROR_NONE)
        return true;
    /* Any later call would overwrite this text, and UHD leaves a long one unterminated. */
    char reason[800] = "";
    uhd_get_last_error(reason, sizeof reason - 1);
    for (char *c = reason; (c = strchr(c, '\n'));)
        *c = ' ';
    return bl_fail_as(DEVICE, error, "UHD cannot %s: %s", action, bl_text_trim(reason));
}

size_t bl_uhd_n_channels(const bl_device *device, bool transmit)
{
    return transmit                   ? ((const bl_uhd *)device->state)->n_tx_streamed
           : device->config->transmit ? 0
                                      : device->info.n_channels;
}

static bool count_channels(bl_device *device, bool transmit, bl_error *error)
{
    const bl_uhd_direction *d = &bl_uhd_directions[transmit];
    bl_uhd *uhd = device->state;
    bl_radio_info *info = &device->info;
    size_t n_available = 0;
    /* UHD fails to count the channels of a direction that the device lacks. */
    if (!bl_uhd_n_channels(device, transmit))
        return true;
    if (!bl_uhd_check(d->count_channels(uhd->usrp, &n_available), "count the channels", error))
        return false;
    if (device->extras->n_more && !device->config->n_channels &&
        transmit == device->config->transmit) {
        info->n_channels = (int)BL_CLAMP(n_available, 1, BL_MAX_ANTENNAS);
        if (transmit)
            uhd->n_tx_streamed = info->n_tx_channels = info->n_channels;
    }
    return n_available >= bl_uhd_n_channels(device, transmit) ||
           bl_fail(error, "the %s has %zu channel(s) to %s on, not %zu", info->name, n_available,
                   d->name, bl_uhd_n_channels(device, transmit));
}

/* A B2xx picks the least clock that serves, and its DSP shifts by half of that at most. */
static bool make_room_for_offset(const bl_device *device, bl_error *error)
{
    const bl_uhd *uhd = device->state;
    const double rate_hz = device->info.signal_rate_hz;
    const size_t n_channels =
        BL_MAX(bl_uhd_n_channels(device, false), bl_uhd_n_channels(device, true));
    const double multiple =
        BL_MIN(2 * floor(max_b2xx_clock_hz / (double)n_channels / rate_hz / 2), 256);
    if (!device->config->lo_offset_hz || strncmp(device->info.name, "B2", 2) != 0 ||
        strstr(device->config->address, "master_clock_rate") || multiple < 2)
        return true;
    return bl_uhd_check(uhd_usrp_set_master_clock_rate(uhd->usrp, multiple * rate_hz, 0),
                        "set the master clock", error);
}

static bool ask_for_rate(bl_device *device, double rate_hz, bl_error *error)
{
    const bl_uhd *uhd = device->state;
    for (int transmit = 0; transmit < 2; transmit++)
        for (size_t c = 0; c < bl_uhd_n_channels(device, transmit); c++)
            if (!bl_uhd_check(bl_uhd_directions[transmit].set_rate(uhd->usrp, rate_hz, c),
                              "set the rate", error))
                return false;
    return true;
}

static bool read_rate(bl_device *device, bl_error *error)
{
    const bl_uhd *uhd = device->state;
    double *rate_hz = &device->info.rate_hz;
    *rate_hz = 0;
    for (int transmit = 0; transmit < 2; transmit++) {
        for (size_t c = 0; c < bl_uhd_n_channels(device, transmit); c++) {
            double granted_hz = 0;
            if (!bl_uhd_check(bl_uhd_directions[transmit].get_rate(uhd->usrp, c, &granted_hz),
                              "read the rate", error))
                return false;
            if (*rate_hz && fabs(granted_hz / *rate_hz - 1) > 1e-9)
                return bl_fail_as(DEVICE, error,
                                  "the device grants different rates, %.10g and %.10g", *rate_hz,
                                  granted_hz);
            *rate_hz = granted_hz;
        }
    }
    return true;
}

/* An odd decimation has no half-band filter, only the CIC, which droops (ddc_block_control.cpp).
 * The even one below it gives a higher rate, and so keeps the whole band. */
static bool set_rate(bl_device *device, bl_error *error)
{
    const bl_uhd *uhd = device->state;
    double clock_hz = 0;
    if (!ask_for_rate(device, device->info.signal_rate_hz, error) || !read_rate(device, error) ||
        !bl_uhd_check(uhd_usrp_get_master_clock_rate(uhd->usrp, 0, &clock_hz),
                      "read the master clock", error))
        return false;
    const long decimation = lround(clock_hz / device->info.rate_hz);
    const bool is_calibrated =
        fabs(device->extras->calibrated_rate_hz / device->info.rate_hz - 1) < 1e-6;
    return decimation < 3 || decimation % 2 == 0 || is_calibrated ||
           (ask_for_rate(device, clock_hz / (double)(decimation - 1), error) &&
            read_rate(device, error));
}

/* The analogue filters are centred on the oscillator, so they must span its offset as well. */
static bool set_bandwidth(bl_device *device, bool transmit, bl_error *error)
{
    const bl_uhd *uhd = device->state;
    const bl_uhd_direction *d = &bl_uhd_directions[transmit];
    const double asked_hz = device->extras->bandwidth_hz;
    double least_hz = 0, most_hz = 0;
    uhd_meta_range_handle range = NULL;
    const bool known = bl_uhd_n_channels(device, transmit) && !uhd_meta_range_make(&range) &&
                       !d->get_bandwidth_range(uhd->usrp, 0, range) &&
                       !uhd_meta_range_start(range, &least_hz) &&
                       !uhd_meta_range_stop(range, &most_hz);
    uhd_meta_range_free(&range);
    if (!known)
        return true;
    if (asked_hz && (asked_hz < least_hz || asked_hz > most_hz))
        return bl_fail(error, "{{bandwidth}} must be from %g to %g Hz for the %s to %s", least_hz,
                       most_hz, device->info.name, d->name);
    const double needed_hz = device->info.rate_hz + 2 * fabs(device->config->lo_offset_hz);
    const double bandwidth_hz = asked_hz ? asked_hz : BL_CLAMP(needed_hz, least_hz, most_hz);
    for (size_t c = 0; least_hz < most_hz && c < bl_uhd_n_channels(device, transmit); c++)
        if (!bl_uhd_check(d->set_bandwidth(uhd->usrp, bandwidth_hz, c), "set the bandwidth", error))
            return false;
    return device->info.bandwidth_hz ||
           bl_uhd_check(d->get_bandwidth(uhd->usrp, 0, &device->info.bandwidth_hz),
                        "read the bandwidth", error);
}

/* One channel at a time, because UHD's "all channels" fails for receiving. */
static bool apply_gains(bl_device *device, bool transmit, bl_error *error)
{
    const bl_uhd *uhd = device->state;
    const bl_uhd_direction *d = &bl_uhd_directions[transmit];
    double *gains_db = (transmit ? &device->info.tx_gains : &device->info.gains)->db;
    for (int c = device->info.n_tx_channels; transmit && c < uhd->n_tx_streamed; c++)
        gains_db[c] = device->info.tx_gains.min_db;
    bool ok = true;
    for (size_t c = 0; ok && c < bl_uhd_n_channels(device, transmit); c++)
        ok = bl_uhd_check(d->set_gain(uhd->usrp, gains_db[c], c, ""), "set the gain", error) &&
             bl_uhd_check(d->get_gain(uhd->usrp, c, "", &gains_db[c]), "read the gain", error);
    return ok;
}

static bool set_gain(bl_device *device, bool transmit, double gain_db, uint64_t at_sample,
                     bl_error *error)
{
    const bl_uhd *uhd = device->state;
    for (int c = 0; c < BL_MAX_ANTENNAS; c++)
        (transmit ? &device->info.tx_gains : &device->info.gains)->db[c] = gain_db;
    const bl_uhd_time time = bl_uhd_time_of(device, (int64_t)at_sample);
    return (!at_sample || bl_uhd_time_commands(uhd, &time, error)) &&
           apply_gains(device, transmit, error) && bl_uhd_time_commands(uhd, NULL, error);
}

static bool set_front_ends(bl_device *device, bool transmit, bl_error *error)
{
    const bl_uhd *uhd = device->state;
    const bl_radio_config *config = device->config;
    const bl_uhd_direction *d = &bl_uhd_directions[transmit];
    const char *antenna = transmit ? config->tx_antenna : config->antenna;
    const int n_channels = (int)bl_uhd_n_channels(device, transmit);
    bl_radio_gains *gains = transmit ? &device->info.tx_gains : &device->info.gains;
    if (!n_channels)
        return true;
    uhd_meta_range_handle range = NULL;
    bool ok =
        !uhd_meta_range_make(&range) &&
        bl_uhd_check(d->get_gain_range(uhd->usrp, "", 0, range), "read the gain range", error) &&
        !uhd_meta_range_start(range, &gains->min_db) && !uhd_meta_range_stop(range, &gains->max_db);
    uhd_meta_range_free(&range);
    for (int c = 0; ok && antenna && c < n_channels; c++)
        ok = bl_uhd_check(d->set_antenna(uhd->usrp, antenna, c), "choose that antenna", error);
    const double default_db =
        gains->min_db +
        (transmit ? 0 : round(default_gain_share * (gains->max_db - gains->min_db)));
    return ok &&
           bl_device_choose_gains(gains, transmit ? &config->tx_gains_db : &config->gains_db,
                                  transmit ? device->info.n_tx_channels : n_channels, default_db,
                                  error) &&
           apply_gains(device, transmit, error);
}

static bool identify(bl_device *device, bl_error *error)
{
    bl_uhd *uhd = device->state;
    bl_radio_info *info = &device->info;
    if (!bl_uhd_check(uhd_usrp_get_num_mboards(uhd->usrp, &uhd->n_boards), "count the boards",
                      error) ||
        !bl_uhd_check(uhd_usrp_get_mboard_name(uhd->usrp, 0, info->name, sizeof info->name - 1),
                      "read the name", error))
        return false;
    uhd->n_tx_streamed = info->n_tx_channels;
    if (!count_channels(device, false, error))
        return false;
    /* A B210 refuses to stream two channels in and one out. */
    uhd->n_tx_streamed +=
        strstr(info->name, "B210") && info->n_channels == 2 && info->n_tx_channels == 1;
    return count_channels(device, true, error);
}

static bool close_device(bl_device *device, bl_error *error)
{
    (void)error;
    bl_uhd *uhd = device->state;
    bl_uhd_close_receiver(uhd);
    bl_uhd_close_transmitter(uhd);
    uhd_usrp_free(&uhd->usrp);
    return true;
}

/* UHD's own buffers for USB hold about 53,000 samples (b200_impl.cpp), which is 3 ms at 20 MS/s. */
static const char *with_buffers(bl_arena *arena, const char *args)
{
    const bool has_own = strstr(args, "addr") || strstr(args, "resource");
    return bl_arena_printf(arena, "%s%s%s", args,
                           has_own || strstr(args, "num_recv_frames") ? "" : ",num_recv_frames=256",
                           has_own || strstr(args, "num_send_frames") ? ""
                                                                      : ",num_send_frames=128");
}

/* The streaming thread may also be waiting for a packet to fill. */
static double default_lead_s(const bl_radio_info *info)
{
    bl_device_profile model;
    const bool uses_network = bl_device_profile_guess(&model, info->name) && model.uses_network;
    return (uses_network ? network_lead_s : usb_lead_s) + BL_UHD_PACKET_SAMPLES / info->rate_hz;
}

static const bl_timed_driver driver = {bl_uhd_synchronise, bl_uhd_start,  bl_uhd_now_sample,
                                       bl_uhd_send,        bl_uhd_listen, TAIL_SAMPLES};

bool bl_uhd_open(bl_device *device, char *where, const bl_radio_config *c, bl_error *error)
{
    if (!c->freq_hz)
        return bl_fail(error, "a uhd: radio needs a frequency: give {{freq}}");
    const int n_channels = BL_MAX(c->n_channels, 1);
    bl_radio_info *info = &device->info;
    *info = (bl_radio_info){.format = BL_FORMAT_SC16,
                            .n_channels = n_channels,
                            .signal_rate_hz = c->rate_hz ? c->rate_hz : c->default_rate_hz,
                            .freq_hz = c->freq_hz + c->rx_offset_hz,
                            .live = true,
                            .timed = true,
                            .is_hardware = true,
                            .n_tx_channels = c->transmit ? n_channels : c->n_tx_channels,
                            .tx_freq_hz = c->freq_hz + c->tx_offset_hz};
    bl_uhd *uhd = device->state = BL_NEW(device->arena, bl_uhd, 1);
    const char *args = with_buffers(device->arena, where);
    if (!bl_arena_check(device->arena, error) ||
        !bl_uhd_check(uhd_usrp_make(&uhd->usrp, args + (*args == ',')), "open the device", error))
        return false;
    device->close = close_device;
    device->set_gain = set_gain;
    device->timed = &driver;
    /* The gains come before the tuning, so that a transmitter never wakes at an old one. A B2xx
     * may change its clock for the streams, so the rate is read again. */
    const bool ok = identify(device, error) && bl_uhd_lock_references(device, error) &&
                    make_room_for_offset(device, error) && set_rate(device, error) &&
                    set_front_ends(device, false, error) && set_front_ends(device, true, error) &&
                    bl_uhd_open_receiver(device, error) && bl_uhd_open_transmitter(device, error) &&
                    read_rate(device, error) && set_bandwidth(device, false, error) &&
                    set_bandwidth(device, true, error);
    info->tx_lead_s = ok ? default_lead_s(info) : 0;
    /* A wait that was cut short says nothing about the hardware. */
    return bl_radio_is_interrupted(device->config)
               ? bl_fail_as(END, error, "interrupted while setting up the radio")
               : ok;
}
