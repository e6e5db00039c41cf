/*
 * Receiving through UHD, and recovering when that goes wrong. The device's time is set once and
 * never again, so each packet's stamp says exactly how many samples were lost before it.
 */
#include "radio/uhd.h"

#include "core/error.h"
#include "core/numeric.h"
#include "core/thread.h"
#include "kernels/kernels.h"

#include <unistd.h>

enum { READ_SAMPLES = 8192, MAX_RESTARTS = 10 };

static const double wait_s = BL_RADIO_WAIT_MS * 1e-3, duplex_wait_s = 1e-3;
static const double start_lead_s = 0.1, restart_lead_s = 0.02;

/* After an overflow a device restarts by itself, up to 50 ms later. */
static const double overdue_s = 0.07;

static const double max_refused_s = 2, max_off_grid = 0.05, probe_s = 5e-3;

bl_uhd_time bl_uhd_time_of(const bl_device *device, int64_t sample)
{
    const bl_uhd *uhd = device->state;
    const long double seconds = uhd->origin.fraction_s + (long double)sample / device->info.rate_hz;
    return (bl_uhd_time){uhd->origin.whole_s + (int64_t)floorl(seconds),
                         (double)(seconds - floorl(seconds))};
}

long double bl_uhd_sample_at(const bl_device *device, bl_uhd_time time)
{
    const bl_uhd_time origin = ((const bl_uhd *)device->state)->origin;
    return ((long double)(time.whole_s - origin.whole_s) + time.fraction_s - origin.fraction_s) *
           device->info.rate_hz;
}

static bool sample_in(const bl_device *device, double seconds, int64_t *sample, bl_error *error)
{
    bl_uhd_time now = {0};
    const bool ok = bl_uhd_now(device->state, &now, error);
    now.fraction_s += seconds;
    *sample = llroundl(bl_uhd_sample_at(device, now));
    return ok;
}

bool bl_uhd_now_sample(bl_device *device, int64_t *sample, bl_error *error)
{
    return sample_in(device, 0, sample, error);
}

static bool command_stream(const bl_device *device, uhd_stream_mode_t mode, bl_error *error)
{
    const bl_uhd *uhd = device->state;
    const bl_uhd_time time = bl_uhd_time_of(device, uhd->due_sample);
    /* Several channels can only start together at a time to come. */
    const uhd_stream_cmd_t command = {.stream_mode = mode,
                                      .stream_now = mode == UHD_STREAM_MODE_STOP_CONTINUOUS,
                                      .time_spec_full_secs = time.whole_s,
                                      .time_spec_frac_secs = time.fraction_s};
    return bl_uhd_check(uhd_rx_streamer_issue_stream_cmd(uhd->rx, &command),
                        "start or stop receiving", error);
}

bool bl_uhd_start(bl_device *devices, int n_devices, bl_error *error)
{
    bl_uhd_time origin = {0};
    if (!bl_uhd_now(devices->state, &origin, error))
        return false;
    origin.fraction_s = ceil((origin.fraction_s + start_lead_s) * 100) / 100;
    for (bl_device *d = devices; d < devices + n_devices; d++) {
        bl_uhd *uhd = d->state;
        uhd->origin = origin;
        uhd->started = true;
        if (uhd->rx && !command_stream(d, UHD_STREAM_MODE_START_CONTINUOUS, error))
            return false;
    }
    return true;
}

static bool receive(bl_uhd *uhd, size_t max_samples, double timeout_s, size_t *n_samples,
                    uhd_rx_metadata_error_code_t *code, bl_error *error)
{
    return bl_uhd_check(uhd_rx_streamer_recv(uhd->rx, (void **)uhd->packets, max_samples,
                                             &uhd->rx_metadata, timeout_s, false, n_samples),
                        "receive", error) &&
           bl_uhd_check(uhd_rx_metadata_error_code(uhd->rx_metadata, code), "receive", error);
}

static bool stop_and_start(bl_device *device, bl_error *error)
{
    bl_uhd *uhd = device->state;
    bool ok = command_stream(device, UHD_STREAM_MODE_STOP_CONTINUOUS, error);
    uhd_rx_metadata_error_code_t code = UHD_RX_METADATA_ERROR_CODE_NONE;
    size_t n_stale = 0;
    for (int i = 0; ok && i < 1000 && code != UHD_RX_METADATA_ERROR_CODE_TIMEOUT; i++)
        ok = receive(uhd, READ_SAMPLES, 0.002, &n_stale, &code, error);
    uhd->n_restarts++;
    /* Time counts from the first sample, unless a burst or another device already depends on it. */
    if (!uhd->next_sample && !uhd->n_bursts && !device->extras->n_more)
        return ok && bl_uhd_start(device, 1, error);
    return ok && sample_in(device, restart_lead_s * uhd->n_restarts, &uhd->due_sample, error) &&
           command_stream(device, UHD_STREAM_MODE_START_CONTINUOUS, error);
}

static bool restart(bl_device *device, bl_radio_event_kind cause, bl_error *error)
{
    const bl_uhd *uhd = device->state;
    bl_device_report(device, cause, uhd->next_sample, 0);
    if (uhd->n_restarts < MAX_RESTARTS)
        return stop_and_start(device, error);
    return bl_fail_as(DEVICE, error, "the device sent no samples after %d restarts%s", MAX_RESTARTS,
                      cause == BL_RADIO_ALIGNMENT
                          ? ": its channels' times differ, so check the clock and time sources"
                          : "");
}

static bool recover(bl_device *device, uhd_rx_metadata_error_code_t code, bl_error *error)
{
    bl_uhd *uhd = device->state;
    if (code == UHD_RX_METADATA_ERROR_CODE_LATE_COMMAND)
        return restart(device, BL_RADIO_LATE_COMMAND, error);
    if (code == UHD_RX_METADATA_ERROR_CODE_ALIGNMENT)
        return restart(device, BL_RADIO_ALIGNMENT, error);
    if (code == UHD_RX_METADATA_ERROR_CODE_TIMEOUT) {
        /* It is a fault only if the device's own clock says that samples are overdue. */
        int64_t overdue = 0;
        return sample_in(device, -overdue_s, &overdue, error) &&
               (overdue <= uhd->due_sample || restart(device, BL_RADIO_TIMEOUT, error));
    }
    bool in_transport = true;
    if (code == UHD_RX_METADATA_ERROR_CODE_OVERFLOW)
        uhd_rx_metadata_out_of_sequence(uhd->rx_metadata, &in_transport);
    bl_device_report(device, in_transport ? BL_RADIO_LOST_PACKET : BL_RADIO_OVERFLOW,
                     uhd->next_sample, 0);
    return true;
}

/* Hardware's clock runs on. One that stands still between reads loses nothing if we are slow. */
bool bl_uhd_probe_clock(bl_device *device, bl_error *error)
{
    bl_uhd_time before = {0}, after = {0};
    bool ok = bl_uhd_now(device->state, &before, error), moved = false;
    for (const double until_s = bl_now_s() + probe_s; ok && !moved && bl_now_s() < until_s;) {
        usleep(100);
        ok = bl_uhd_now(device->state, &after, error);
        moved = bl_uhd_seconds_between(before, after) > 0;
    }
    device->info.live = moved;
    device->knows_clock = ok;
    return ok;
}

/* Returns how many of the n samples just received have no place in time; they are the first. */
static size_t place_packet(const bl_device *device, size_t n, uint64_t *n_lost, double *offset)
{
    const bl_uhd *uhd = device->state;
    bool stamped = false;
    bl_uhd_time time = {0};
    uhd_rx_metadata_has_time_spec(uhd->rx_metadata, &stamped);
    if (!stamped)
        return n;
    uhd_rx_metadata_time_spec(uhd->rx_metadata, &time.whole_s, &time.fraction_s);
    /* A restart may fall between two of our samples; the nearer one serves. Halfway between them,
     * rounding alone moves a stamp back by one. */
    const long double sample = bl_uhd_sample_at(device, time);
    const int64_t ahead = llroundl(sample) - uhd->next_sample;
    *offset = (double)(sample - roundl(sample));
    *n_lost = (uint64_t)BL_MAX(ahead, 0);
    return ahead < -1 ? BL_MIN((size_t)-ahead, n) : 0;
}

static bool read_stream(bl_device *device, bl_cf32 *const *channels, size_t max_samples,
                        bl_radio_block *block, bl_error *error)
{
    bl_uhd *uhd = device->state;
    uhd_rx_metadata_error_code_t code = UHD_RX_METADATA_ERROR_CODE_NONE;
    size_t n = 0;
    /* The same thread sends, and must go on doing so while the receiver restarts. */
    const double timeout_s = uhd->tx && uhd->next_sample
                                 ? duplex_wait_s + BL_UHD_PACKET_SAMPLES / device->info.rate_hz
                                 : wait_s;
    if (!receive(uhd, BL_MIN(max_samples, READ_SAMPLES), timeout_s, &n, &code, error))
        return false;
    bl_device_watch(device, n > 0, uhd->next_sample);
    if (!n)
        return code == UHD_RX_METADATA_ERROR_CODE_NONE || recover(device, code, error);
    uint64_t n_lost = 0;
    double offset = 0;
    const size_t n_stale = place_packet(device, n, &n_lost, &offset);
    if (n_stale && !uhd->n_refused)
        bl_device_report(device, BL_RADIO_BAD_TIMESTAMP, uhd->next_sample, 0);
    uhd->n_refused = n_stale == n ? uhd->n_refused + n : 0;
    if (n_stale == n)
        return (double)uhd->n_refused < max_refused_s * device->info.rate_hz ||
               bl_fail_as(
                   DEVICE, error,
                   "the device's timestamps have been missing or in the past for %g s: was its "
                   "time set anew?",
                   max_refused_s);
    if (!uhd->next_sample)
        uhd->grid_offset = offset;
    /* After an overflow it resumes on any tick of its clock, and so out of step with other devices.
     */
    if (device->extras->n_more && n_lost && !uhd->n_restarts &&
        fabs(remainder(offset - uhd->grid_offset, 1)) > max_off_grid)
        return stop_and_start(device, error);
    block->n_lost = n_lost;
    block->n_samples = n -= n_stale;
    for (int c = 0; c < device->info.n_channels; c++)
        bl_kernels_get()->from_sc16(&channels[c], uhd->packets[c] + 2 * n_stale, 1, (int)n);

    uhd->due_sample = uhd->next_sample += (int64_t)(block->n_lost + n);
    uhd->n_restarts = 0;
    return device->knows_clock || bl_uhd_probe_clock(device, error);
}

bool bl_uhd_open_receiver(bl_device *device, bl_error *error)
{
    bl_uhd *uhd = device->state;
    size_t channels[BL_MAX_ANTENNAS];
    /* Whole numbers in, so that a recording holds exactly what the receiver saw. */
    uhd_stream_args_t args = {"sc16", "sc16", "", channels, (int)bl_uhd_n_channels(device, false)};
    if (!args.n_channels)
        return true;
    for (int c = 0; c < args.n_channels; c++) {
        channels[c] = c;
        uhd->packets[c] = BL_NEW(device->arena, int16_t, 2 * READ_SAMPLES);
    }
    device->read = read_stream;
    const char *action = "set up the streams";
    return bl_arena_check(device->arena, error) &&
           bl_uhd_check(uhd_rx_metadata_make(&uhd->rx_metadata), action, error) &&
           bl_uhd_check(uhd_rx_streamer_make(&uhd->rx), action, error) &&
           bl_uhd_check(uhd_usrp_get_rx_stream(uhd->usrp, &args, uhd->rx), action, error);
}

void bl_uhd_close_receiver(bl_uhd *uhd)
{
    const uhd_stream_cmd_t stop = {.stream_mode = UHD_STREAM_MODE_STOP_CONTINUOUS,
                                   .stream_now = true};
    if (uhd->rx && uhd->started)
        uhd_rx_streamer_issue_stream_cmd(uhd->rx, &stop);
    if (uhd->rx)
        uhd_rx_streamer_free(&uhd->rx);
    uhd_rx_metadata_free(&uhd->rx_metadata);
}
