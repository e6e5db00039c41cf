/* A coherent start for one device or several: references, one time, then one timed tune. */
#include "radio/uhd.h"

#include "core/error.h"
#include "core/numeric.h"
#include "core/thread.h"

#include <string.h>
#include <unistd.h>

enum { MAX_TUNES = 3 };

static const double lock_wait_s = 3, pps_wait_s = 1.5, tune_lead_s = 0.05, max_tune_lead_s = 2;

/* With several devices, a failure says whose it is. Returns false. */
static bool blame(const bl_device *device, bl_error *error)
{
    return device->extras->n_more && bl_fail_in(error, "%s", device->config->address);
}

/* Sleeps a moment. Returns false once the deadline has passed, or the user has given up. */
static bool keep_waiting(const bl_device *device, double deadline_s)
{
    usleep(5000);
    return bl_now_s() < deadline_s && !bl_radio_is_interrupted(device->config);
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

static const char *source_or_default(const bl_device *device, const char *source)
{
    const bool shared = ((const bl_uhd *)device->state)->n_boards > 1 || device->extras->n_more;
    return source ? source : shared ? "external" : NULL;
}

bool bl_uhd_lock_references(const bl_device *device, bl_error *error)
{
    const bl_uhd *uhd = device->state;
    const char *clock = source_or_default(device, device->config->clock_source);
    const char *time = source_or_default(device, device->config->time_source);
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

bool bl_uhd_now(const bl_uhd *uhd, bl_uhd_time *now, bl_error *error)
{
    return bl_uhd_check(uhd_usrp_get_time_now(uhd->usrp, 0, &now->whole_s, &now->fraction_s),
                        "read the time", error);
}

static bl_uhd_time last_pps(const bl_device *device)
{
    bl_uhd_time time = {0};
    uhd_usrp_get_time_last_pps(((const bl_uhd *)device->state)->usrp, 0, &time.whole_s,
                               &time.fraction_s);
    return time;
}

/* Returns just after an edge that every device has seen. */
static bool await_pps(const bl_device *devices, int n_devices, bl_error *error)
{
    const double deadline_s = bl_now_s() + pps_wait_s;
    bl_uhd_time before[BL_MAX_ANTENNAS];
    for (int i = 0; i < n_devices; i++)
        before[i] = last_pps(&devices[i]);
    for (int i = 0; i < n_devices; i++)
        while (bl_uhd_seconds_between(before[i], last_pps(&devices[i])) == 0)
            if (!keep_waiting(devices, deadline_s))
                return bl_fail_as(
                           DEVICE, error,
                           "no PPS edge came within %g s: check the time source and its cable",
                           pps_wait_s) ||
                       blame(&devices[i], error);
    return true;
}

/* Its time must lie between two readings of the first device's. */
static bool check_time(const bl_device *first, const bl_device *device, bl_error *error)
{
    const bl_uhd *uhd = device->state;
    bl_uhd_time before = {0}, own = {0}, after = {0};
    bool together = false;
    if (!bl_uhd_check(uhd_usrp_get_time_synchronized(uhd->usrp, &together), "compare the times",
                      error) ||
        !bl_uhd_now(first->state, &before, error) || !bl_uhd_now(uhd, &own, error) ||
        !bl_uhd_now(first->state, &after, error))
        return false;
    if (!together)
        return bl_fail_as(DEVICE, error, "the boards' times differ: not all of them get the PPS");
    return (bl_uhd_seconds_between(before, own) >= 0 && bl_uhd_seconds_between(own, after) >= 0) ||
           bl_fail_as(DEVICE, error,
                      "its time is %.3g s from the first device's: they do not share one PPS",
                      bl_uhd_seconds_between(before, own));
}

static bool set_time(const bl_device *devices, int n_devices, bl_error *error)
{
    const char *source = source_or_default(devices, devices->config->time_source);
    if (!source || !strcmp(source, "internal"))
        return bl_uhd_check(uhd_usrp_set_time_now(((bl_uhd *)devices->state)->usrp, 0, 0, SIZE_MAX),
                            "set the time", error);
    /* Just after an edge, every board hears of the new time before the next. It differs from the
     * last edge's, or that next one would go unseen. */
    if (!await_pps(devices, n_devices, error))
        return false;
    int64_t next_s = 0;
    for (int i = 0; i < n_devices; i++)
        next_s = BL_MAX(next_s, last_pps(&devices[i]).whole_s + 2);
    for (int i = 0; i < n_devices; i++)
        if (!bl_uhd_check(
                uhd_usrp_set_time_next_pps(((bl_uhd *)devices[i].state)->usrp, next_s, 0, SIZE_MAX),
                "set the time", error))
            return blame(&devices[i], error);
    if (!await_pps(devices, n_devices, error))
        return false;
    for (int i = 0; i < n_devices; i++)
        if (!check_time(devices, &devices[i], error))
            return blame(&devices[i], error);
    return true;
}

bool bl_uhd_time_commands(const bl_uhd *uhd, const bl_uhd_time *time, bl_error *error)
{
    return time ? bl_uhd_check(uhd_usrp_set_command_time(uhd->usrp, time->whole_s, time->fraction_s,
                                                         SIZE_MAX),
                               "time a command", error)
                : bl_uhd_check(uhd_usrp_clear_command_time(uhd->usrp, SIZE_MAX),
                               "end timed commands", error);
}

static bool tune(bl_device *device, bool transmit, bl_error *error)
{
    const bl_uhd *uhd = device->state;
    const bl_uhd_direction *d = &bl_uhd_directions[transmit];
    const double offset_hz = device->config->lo_offset_hz;
    double *freq_hz = transmit ? &device->info.tx_freq_hz : &device->info.freq_hz;
    const double wanted_hz = *freq_hz;
    for (size_t c = 0; c < bl_uhd_n_channels(device, transmit); c++) {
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
static bool tune_in_time(bl_device *devices, int n_devices, bl_uhd_time *when, bl_error *error)
{
    const bool alone =
        n_devices == 1 && bl_uhd_n_channels(devices, false) + bl_uhd_n_channels(devices, true) == 1;
    double lead_s = tune_lead_s;
    for (int attempt = 0; attempt < MAX_TUNES && !bl_radio_is_interrupted(devices->config);
         attempt++) {
        const double start_s = bl_now_s();
        if (!bl_uhd_now(devices->state, when, error))
            return false;
        when->fraction_s += lead_s;
        for (bl_device *d = devices; d < devices + n_devices; d++)
            if (!bl_uhd_time_commands(d->state, when, error) || !tune(d, false, error) ||
                !tune(d, true, error) || !bl_uhd_time_commands(d->state, NULL, error))
                return blame(d, error);
        const double taken_s = bl_now_s() - start_s;
        if (alone || taken_s < lead_s)
            return true;
        lead_s = BL_MIN(2 * taken_s, max_tune_lead_s);
    }
    /* Only the phase between channels is at stake, and the receiver learns that from each frame. */
    bl_device_report(devices, BL_RADIO_LATE_COMMAND, 0, 0);
    return true;
}

static bool await_oscillators(const bl_device *device, bl_error *error)
{
    for (int transmit = 0; transmit < 2; transmit++) {
        const bl_uhd_direction *d = &bl_uhd_directions[transmit];
        for (size_t c = 0; c < bl_uhd_n_channels(device, transmit); c++)
            if (!await_lock(device, d->list_sensors, d->get_sensor, c, "lo_locked"))
                return bl_fail_as(DEVICE, error,
                                  "the oscillator of %s channel %zu did not lock within %g s",
                                  d->name, c, lock_wait_s);
    }
    return true;
}

static bool tune_together(bl_device *devices, int n_devices, bl_error *error)
{
    bl_uhd_time when = {0}, now = {0};
    if (!tune_in_time(devices, n_devices, &when, error))
        return false;
    for (const double deadline_s = bl_now_s() + max_tune_lead_s + 1;
         keep_waiting(devices, deadline_s);)
        if (!bl_uhd_now(devices->state, &now, error) || bl_uhd_seconds_between(when, now) > 0)
            break;
    for (int i = 0; i < n_devices; i++)
        if (!await_oscillators(&devices[i], error))
            return blame(&devices[i], error);
    return true;
}

bool bl_uhd_synchronise(bl_device *devices, int n_devices, bl_error *error)
{
    const bool ok = set_time(devices, n_devices, error) && tune_together(devices, n_devices, error);
    /* A wait that was cut short says nothing about the hardware. */
    return bl_radio_is_interrupted(devices->config)
               ? bl_fail_as(END, error, "interrupted while setting up the radio")
               : ok;
}
