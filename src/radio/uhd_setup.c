/* A coherent start: references, rates, streamers, time, then one timed tune for all channels. */
#include "radio/uhd.h"

#include "core/error.h"
#include "core/numeric.h"
#include "core/text.h"
#include "core/thread.h"

#include <string.h>
#include <unistd.h>

enum { MAX_TUNES = 3 };

static const double lock_wait_s = 3, pps_wait_s = 1.5, tune_lead_s = 0.05, max_tune_lead_s = 2;
static const double default_gain_share = 0.4;

/* UHD has each call twice, for receiving and for transmitting. */
typedef struct {
    const char *name;
    __typeof__(uhd_usrp_get_rx_num_channels) *count_channels;
    __typeof__(uhd_usrp_set_rx_rate) *set_rate;
    __typeof__(uhd_usrp_get_rx_rate) *get_rate, *get_freq;
    __typeof__(uhd_usrp_set_rx_freq) *set_freq;
    __typeof__(uhd_usrp_set_rx_gain) *set_gain;
    __typeof__(uhd_usrp_get_rx_gain) *get_gain;
    __typeof__(uhd_usrp_get_rx_gain_range) *get_gain_range;
    __typeof__(uhd_usrp_set_rx_antenna) *set_antenna;
    __typeof__(uhd_usrp_get_rx_sensor_names) *list_sensors;
    __typeof__(uhd_usrp_get_rx_sensor) *get_sensor;
} direction;

#define DIRECTION(x, name)                                                                       \
    {                                                                                            \
        name, uhd_usrp_get_##x##_num_channels, uhd_usrp_set_##x##_rate, uhd_usrp_get_##x##_rate, \
            uhd_usrp_get_##x##_freq, uhd_usrp_set_##x##_freq, uhd_usrp_set_##x##_gain,           \
            uhd_usrp_get_##x##_gain, uhd_usrp_get_##x##_gain_range, uhd_usrp_set_##x##_antenna,  \
            uhd_usrp_get_##x##_sensor_names, uhd_usrp_get_##x##_sensor                           \
    }

static const direction directions[] = {DIRECTION(rx, "receive"), DIRECTION(tx, "transmit")};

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

static size_t n_channels_of(const bl_device *device, bool transmit)
{
    return transmit                   ? ((const bl_uhd *)device->state)->n_tx_streamed
           : device->config->transmit ? 0
                                      : device->info.n_channels;
}

static bool is_interrupted(const bl_device *device)
{
    return device->config->interrupted && device->config->interrupted();
}

/* Sleeps a moment. Returns false once the deadline has passed, or the user has given up. */
static bool keep_waiting(const bl_device *device, double deadline_s)
{
    usleep(5000);
    return bl_now_s() < deadline_s && !is_interrupted(device);
}

/* The names come first: UHD 4.3 crashes when freeing the result of a query that failed. */
static bool has_sensor(const bl_uhd *uhd, __typeof__(uhd_usrp_get_rx_sensor_names) *list,
                       size_t index, const char *name)
{
    uhd_string_vector_handle names = NULL;
    size_t count = 0;
    bool found = false;
    if (!uhd_string_vector_make(&names) && !list(uhd->usrp, index, &names))
        uhd_string_vector_size(names, &count);
    for (size_t i = 0; i < count; i++) {
        char text[64] = "";
        found |= !uhd_string_vector_at(names, i, text, sizeof text - 1) && !strcmp(text, name);
    }
    uhd_string_vector_free(&names);
    return found;
}

/* A device without the sensor counts as locked. */
static bool await_lock(const bl_device *device, __typeof__(uhd_usrp_get_rx_sensor_names) *list,
                       __typeof__(uhd_usrp_get_rx_sensor) *get, size_t index, const char *name)
{
    const bl_uhd *uhd = device->state;
    const double deadline_s = bl_now_s() + lock_wait_s;
    bool locked = !has_sensor(uhd, list, index, name);
    for (bool first = true; !locked && (first || keep_waiting(device, deadline_s)); first = false) {
        uhd_sensor_value_handle value = NULL;
        if (!uhd_sensor_value_make_from_bool(&value, "", false, "", "") &&
            !get(uhd->usrp, name, index, &value)) {
            uhd_sensor_value_to_bool(value, &locked);
            uhd_sensor_value_free(&value);
        }
    }
    return locked;
}

static const char *source_or_default(const bl_uhd *uhd, const char *source)
{
    return source ? source : uhd->n_boards > 1 ? "external" : NULL;
}

static bool lock_references(const bl_device *device, bl_error *error)
{
    const bl_uhd *uhd = device->state;
    const char *clock = source_or_default(uhd, device->config->clock_source);
    const char *time = source_or_default(uhd, device->config->time_source);
    for (size_t board = 0; board < uhd->n_boards; board++) {
        if ((clock && !bl_uhd_check(uhd_usrp_set_clock_source(uhd->usrp, clock, board),
                                    "set the clock source", error)) ||
            (time && !bl_uhd_check(uhd_usrp_set_time_source(uhd->usrp, time, board),
                                   "set the time source", error)))
            return false;
        /* Some devices read as unlocked on their own crystal. */
        if (clock && strcmp(clock, "internal") != 0 &&
            !await_lock(device, uhd_usrp_get_mboard_sensor_names, uhd_usrp_get_mboard_sensor, board,
                        "ref_locked"))
            return bl_fail_as(
                DEVICE, error,
                "board %zu did not lock to the %s clock within %g s: check the 10 MHz reference",
                board, clock, lock_wait_s);
    }
    return true;
}

static bool set_rates(bl_device *device, bool transmit, bl_error *error)
{
    const bl_uhd *uhd = device->state;
    const direction *d = &directions[transmit];
    bl_radio_info *info = &device->info;
    size_t n_available = 0;
    /* UHD fails to count the channels of a direction that the device lacks. */
    if (!n_channels_of(device, transmit))
        return true;
    if (!bl_uhd_check(d->count_channels(uhd->usrp, &n_available), "count the channels", error))
        return false;
    if (n_available < n_channels_of(device, transmit))
        return bl_fail(error, "the %s has %zu channel(s) to %s on, not %zu", info->name,
                       n_available, d->name, n_channels_of(device, transmit));
    for (size_t c = 0; c < n_channels_of(device, transmit); c++) {
        double granted_hz = 0;
        if (!bl_uhd_check(d->set_rate(uhd->usrp, info->signal_rate_hz, c), "set the rate", error) ||
            !bl_uhd_check(d->get_rate(uhd->usrp, c, &granted_hz), "read the rate", error))
            return false;
        if (info->rate_hz && fabs(granted_hz / info->rate_hz - 1) > 1e-9)
            return bl_fail_as(DEVICE, error, "the device grants different rates, %.10g and %.10g",
                              info->rate_hz, granted_hz);
        info->rate_hz = granted_hz;
    }
    return true;
}

bool bl_uhd_now(const bl_uhd *uhd, bl_uhd_time *now, bl_error *error)
{
    return bl_uhd_check(uhd_usrp_get_time_now(uhd->usrp, 0, &now->whole_s, &now->fraction_s),
                        "read the time", error);
}

static bool await_pps(const bl_device *device, bl_error *error)
{
    const bl_uhd *uhd = device->state;
    const double deadline_s = bl_now_s() + pps_wait_s;
    bl_uhd_time first = {0}, last = {0};
    uhd_usrp_get_time_last_pps(uhd->usrp, 0, &first.whole_s, &first.fraction_s);
    while (keep_waiting(device, deadline_s))
        if (!uhd_usrp_get_time_last_pps(uhd->usrp, 0, &last.whole_s, &last.fraction_s) &&
            bl_uhd_seconds_between(first, last) != 0)
            return true;
    return bl_fail_as(DEVICE, error,
                      "no PPS edge came within %g s: check the time source and its cable",
                      pps_wait_s);
}

static bool set_time(const bl_device *device, bl_error *error)
{
    const bl_uhd *uhd = device->state;
    const char *source = source_or_default(uhd, device->config->time_source);
    if (!source || !strcmp(source, "internal"))
        return bl_uhd_check(uhd_usrp_set_time_now(uhd->usrp, 0, 0, SIZE_MAX), "set the time",
                            error);
    /* Just after an edge, every board hears of the new time before the next. It differs from the
     * last edge's, or that next one would go unseen. */
    bl_uhd_time now = {0};
    bool together = false;
    return await_pps(device, error) && bl_uhd_now(uhd, &now, error) &&
           bl_uhd_check(uhd_usrp_set_time_next_pps(uhd->usrp, now.whole_s + 2, 0, SIZE_MAX),
                        "set the time", error) &&
           await_pps(device, error) &&
           bl_uhd_check(uhd_usrp_get_time_synchronized(uhd->usrp, &together), "compare the times",
                        error) &&
           (together ||
            bl_fail_as(DEVICE, error, "the boards' times differ: not all of them get the PPS"));
}

static bool set_command_time(const bl_uhd *uhd, bl_uhd_time time, bl_error *error)
{
    return bl_uhd_check(
        uhd_usrp_set_command_time(uhd->usrp, time.whole_s, time.fraction_s, SIZE_MAX),
        "time a command", error);
}

static bool clear_command_time(const bl_uhd *uhd, bl_error *error)
{
    return bl_uhd_check(uhd_usrp_clear_command_time(uhd->usrp, SIZE_MAX), "end timed commands",
                        error);
}

static bool tune(bl_device *device, bool transmit, bl_error *error)
{
    const bl_uhd *uhd = device->state;
    const direction *d = &directions[transmit];
    const double offset_hz = device->config->lo_offset_hz;
    double *freq_hz = transmit ? &device->info.tx_freq_hz : &device->info.freq_hz;
    const double wanted_hz = *freq_hz;
    for (size_t c = 0; c < n_channels_of(device, transmit); c++) {
        uhd_tune_request_t request = {.target_freq = wanted_hz,
                                      .rf_freq_policy = offset_hz ? UHD_TUNE_REQUEST_POLICY_MANUAL
                                                                  : UHD_TUNE_REQUEST_POLICY_AUTO,
                                      .rf_freq = wanted_hz + offset_hz,
                                      .dsp_freq_policy = UHD_TUNE_REQUEST_POLICY_AUTO,
                                      .args = ""};
        uhd_tune_result_t result;
        if (!bl_uhd_check(d->set_freq(uhd->usrp, &request, c, &result), "tune", error) ||
            !bl_uhd_check(d->get_freq(uhd->usrp, c, freq_hz), "read the frequency", error))
            return false;
        /* Far less than any crystal's error. */
        if (fabs(*freq_hz - wanted_hz) > 10 + 1e-8 * wanted_hz)
            return bl_fail(error, "the device cannot %s at %.10g Hz: the nearest is %.10g", d->name,
                           wanted_hz, *freq_hz);
    }
    return true;
}

/*
 * Tunes every channel at *when, again with a longer lead if the commands took too long to issue.
 * The computer's clock is the judge, because reading the device's may queue behind those commands.
 */
static bool tune_in_time(bl_device *device, bl_uhd_time *when, bl_error *error)
{
    const bl_uhd *uhd = device->state;
    const bool alone = n_channels_of(device, false) + n_channels_of(device, true) == 1;
    double lead_s = tune_lead_s;
    for (int attempt = 0; attempt < MAX_TUNES && !is_interrupted(device); attempt++) {
        const double start_s = bl_now_s();
        if (!bl_uhd_now(uhd, when, error))
            return false;
        when->fraction_s += lead_s;
        if (!set_command_time(uhd, *when, error) || !tune(device, false, error) ||
            !tune(device, true, error) || !clear_command_time(uhd, error))
            return false;
        const double taken_s = bl_now_s() - start_s;
        if (alone || taken_s < lead_s)
            return true;
        lead_s = BL_MIN(2 * taken_s, max_tune_lead_s);
    }
    /* Only the phase between channels is at stake, and the receiver learns that from each frame. */
    bl_device_report(device, BL_RADIO_LATE_COMMAND, 0, 0);
    return true;
}

static bool tune_together(bl_device *device, bl_error *error)
{
    const bl_uhd *uhd = device->state;
    bl_uhd_time when = {0}, now = {0};
    if (!tune_in_time(device, &when, error))
        return false;
    for (const double deadline_s = bl_now_s() + max_tune_lead_s + 1;
         keep_waiting(device, deadline_s);)
        if (!bl_uhd_now(uhd, &now, error) || bl_uhd_seconds_between(when, now) > 0)
            break;
    for (int transmit = 0; transmit < 2; transmit++) {
        const direction *d = &directions[transmit];
        for (size_t c = 0; c < n_channels_of(device, transmit); c++)
            if (!await_lock(device, d->list_sensors, d->get_sensor, c, "lo_locked"))
                return bl_fail_as(DEVICE, error,
                                  "the oscillator of %s channel %zu did not lock within %g s",
                                  d->name, c, lock_wait_s);
    }
    return true;
}

/* One channel at a time, because UHD's "all channels" fails for receiving. */
static bool apply_gains(bl_device *device, bool transmit, bl_error *error)
{
    const bl_uhd *uhd = device->state;
    const direction *d = &directions[transmit];
    double *gains_db = (transmit ? &device->info.tx_gains : &device->info.gains)->db;
    for (int c = device->info.n_tx_channels; transmit && c < uhd->n_tx_streamed; c++)
        gains_db[c] = device->info.tx_gains.min_db;
    bool ok = true;
    for (size_t c = 0; ok && c < n_channels_of(device, transmit); c++)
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
    return (!at_sample ||
            set_command_time(uhd, bl_uhd_time_of(device, (int64_t)at_sample), error)) &&
           apply_gains(device, transmit, error) && clear_command_time(uhd, error);
}

static bool set_front_ends(bl_device *device, bool transmit, bl_error *error)
{
    const bl_uhd *uhd = device->state;
    const bl_radio_config *config = device->config;
    const direction *d = &directions[transmit];
    const char *antenna = transmit ? config->tx_antenna : config->antenna;
    const int n_channels = (int)n_channels_of(device, transmit);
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
    /* A B210 refuses to stream two channels in and one out. */
    const bool needs_spare =
        strstr(info->name, "B210") && info->n_channels == 2 && info->n_tx_channels == 1;
    uhd->n_tx_streamed = info->n_tx_channels + needs_spare;
    return true;
}

static bool close_device(bl_device *device, bl_error *error)
{
    (void)error;
    bl_uhd *uhd = device->state;
    bl_uhd_close_streams(uhd);
    uhd_usrp_free(&uhd->usrp);
    return true;
}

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
                            .n_tx_channels = c->transmit ? n_channels : c->n_tx_channels,
                            .tx_freq_hz = c->freq_hz + c->tx_offset_hz};
    bl_uhd *uhd = device->state = BL_NEW(device->arena, bl_uhd, 1);
    if (!bl_arena_check(device->arena, error) ||
        !bl_uhd_check(uhd_usrp_make(&uhd->usrp, where), "open the device", error))
        return false;
    device->close = close_device;
    device->set_gain = set_gain;
    /* The gains come before the tuning, so that a transmitter never wakes at an old one. */
    const bool ok = identify(device, error) && lock_references(device, error) &&
                    set_rates(device, false, error) && set_rates(device, true, error) &&
                    set_front_ends(device, false, error) && set_front_ends(device, true, error) &&
                    bl_uhd_open_streams(device, error) && set_time(device, error) &&
                    tune_together(device, error);
    /* A wait that was cut short says nothing about the hardware. */
    return is_interrupted(device) ? bl_fail_as(END, error, "interrupted while setting up the radio")
                                  : ok;
}
