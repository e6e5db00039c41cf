/*
 * Moving samples through UHD, and recovering when that goes wrong. The device's time is set once
 * and never again, so each packet's stamp says exactly how many samples were lost before it.
 *
 * One thread does everything, because UHD's C handles are not safe to share. So a radio that both
 * receives and transmits queues its bursts, and feeds them to the device between reads.
 */
#include "radio/uhd.h"

#include "core/error.h"
#include "core/numeric.h"
#include "core/thread.h"
#include "kernels/kernels.h"

#include <string.h>
#include <unistd.h>

enum { READ_SAMPLES = 8192, N_BURST_SLOTS = 1024, MAX_RESTARTS = 10 };

static const double wait_s = BL_RADIO_WAIT_MS * 1e-3;
static const double start_lead_s = 0.1, restart_lead_s = 0.02, burst_lead_s = 0.01;

/* After an overflow a device restarts by itself, up to 50 ms later. */
static const double overdue_s = 0.07;

static const double max_refused_s = 2;

typedef struct {
    int64_t at_sample;
    uint64_t first, end; /* in the queue */
} burst;

bl_uhd_time bl_uhd_time_of(const bl_device *device, int64_t sample)
{
    const bl_uhd *uhd = device->state;
    const long double seconds = uhd->origin.fraction_s + (long double)sample / device->info.rate_hz;
    return (bl_uhd_time){uhd->origin.whole_s + (int64_t)floorl(seconds),
                         (double)(seconds - floorl(seconds))};
}

static int64_t sample_at(const bl_device *device, bl_uhd_time time)
{
    const bl_uhd_time origin = ((const bl_uhd *)device->state)->origin;
    return llroundl(
        ((long double)(time.whole_s - origin.whole_s) + time.fraction_s - origin.fraction_s) *
        device->info.rate_hz);
}

static bool sample_in(const bl_device *device, double seconds, int64_t *sample, bl_error *error)
{
    bl_uhd_time now = {0};
    const bool ok = bl_uhd_now(device->state, &now, error);
    now.fraction_s += seconds;
    *sample = sample_at(device, now);
    return ok;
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

static bool start(bl_device *device, bl_error *error)
{
    bl_uhd *uhd = device->state;
    if (uhd->started)
        return true;
    uhd->started = true;
    if (!bl_uhd_now(uhd, &uhd->origin, error))
        return false;
    uhd->origin.fraction_s = ceil((uhd->origin.fraction_s + start_lead_s) * 100) / 100;
    return !uhd->rx || command_stream(device, UHD_STREAM_MODE_START_CONTINUOUS, error);
}

static bool receive(bl_uhd *uhd, size_t max_samples, double timeout_s, size_t *n_samples,
                    uhd_rx_metadata_error_code_t *code, bl_error *error)
{
    return bl_uhd_check(uhd_rx_streamer_recv(uhd->rx, (void **)uhd->packets, max_samples,
                                             &uhd->rx_metadata, timeout_s, false, n_samples),
                        "receive", error) &&
           bl_uhd_check(uhd_rx_metadata_error_code(uhd->rx_metadata, code), "receive", error);
}

static bool restart(bl_device *device, bl_radio_event_kind cause, bl_error *error)
{
    bl_uhd *uhd = device->state;
    bl_device_report(device, cause, uhd->next_sample, 0);
    if (++uhd->n_restarts > MAX_RESTARTS)
        return bl_fail_as(DEVICE, error, "the device sent no samples after %d restarts%s",
                          MAX_RESTARTS,
                          cause == BL_RADIO_ALIGNMENT
                              ? ": its channels' times differ, so check the clock and time sources"
                              : "");
    bool ok = command_stream(device, UHD_STREAM_MODE_STOP_CONTINUOUS, error);
    uhd_rx_metadata_error_code_t code = UHD_RX_METADATA_ERROR_CODE_NONE;
    size_t n_stale = 0;
    for (int i = 0; ok && i < 1000 && code != UHD_RX_METADATA_ERROR_CODE_TIMEOUT; i++)
        ok = receive(uhd, READ_SAMPLES, 0.002, &n_stale, &code, error);
    /* Time counts from the first sample, unless a burst already depends on it. */
    uhd->started = uhd->next_sample > 0 || uhd->n_queued > 0;
    if (!uhd->started)
        return ok && start(device, error);
    return ok && sample_in(device, restart_lead_s * uhd->n_restarts, &uhd->due_sample, error) &&
           command_stream(device, UHD_STREAM_MODE_START_CONTINUOUS, error);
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
static bool check_live(bl_device *device, bl_error *error)
{
    bl_uhd_time before = {0}, after = {0};
    const bool ok = bl_uhd_now(device->state, &before, error) && usleep(100) <= 0 &&
                    bl_uhd_now(device->state, &after, error);
    device->info.live = bl_uhd_seconds_between(before, after) > 0;
    return ok;
}

/* Reports a fault once, in whatever order the channels tell of it. */
static void note_complaint(bl_device *device, bl_radio_event_kind kind, int64_t sample,
                           size_t channel)
{
    bl_uhd *uhd = device->state;
    const uint32_t bit = 1u << channel % BL_MAX_ANTENNAS;
    for (bl_uhd_complaint *c = uhd->complaints; c < uhd->complaints + BL_COUNT(uhd->complaints);
         c++) {
        if (c->channels && !(c->channels & bit) && c->kind == kind && c->sample == sample) {
            c->channels |= bit;
            return;
        }
    }
    uhd->complaints[uhd->n_complaints++ % BL_COUNT(uhd->complaints)] =
        (bl_uhd_complaint){sample, kind, bit};
    bl_device_report(device, kind, sample, 0);
}

static bool hear_messages(bl_device *device, double timeout_s, bl_error *error)
{
    bl_uhd *uhd = device->state;
    for (bool valid = true;; timeout_s = 0) {
        if (!bl_uhd_check(
                uhd_tx_streamer_recv_async_msg(uhd->tx, &uhd->tx_message, timeout_s, &valid),
                "hear the transmitter", error))
            return false;
        if (!valid)
            return true;
        uhd_async_metadata_event_code_t code = UHD_ASYNC_METADATA_EVENT_CODE_USER_PAYLOAD;
        size_t channel = 0;
        bl_uhd_time time = {0};
        uhd_async_metadata_event_code(uhd->tx_message, &code);
        uhd_async_metadata_channel(uhd->tx_message, &channel);
        uhd_async_metadata_time_spec(uhd->tx_message, &time.whole_s, &time.fraction_s);
        const int64_t sample = BL_MAX(sample_at(device, time), 0);
        const bool dry = code & (UHD_ASYNC_METADATA_EVENT_CODE_UNDERFLOW |
                                 UHD_ASYNC_METADATA_EVENT_CODE_UNDERFLOW_IN_PACKET);
        const bl_radio_event_kind kind = code == UHD_ASYNC_METADATA_EVENT_CODE_TIME_ERROR
                                             ? BL_RADIO_LATE_BURST
                                         : dry ? BL_RADIO_UNDERFLOW
                                               : BL_RADIO_LOST_PACKET;
        if (code == UHD_ASYNC_METADATA_EVENT_CODE_BURST_ACK)
            uhd->n_unacknowledged -= channel == 0 && uhd->n_unacknowledged;
        else
            note_complaint(device, kind, sample, channel);
    }
}

/* Hands the device as much of the queue as it takes. */
static bool feed(bl_device *device, double timeout_s, bl_error *error)
{
    bl_uhd *uhd = device->state;
    for (const burst *b; (b = bl_ring_peek(&uhd->bursts)); bl_ring_pop(&uhd->bursts)) {
        const void *parts[BL_MAX_ANTENNAS];
        for (int c = 0; c < uhd->n_tx_streamed; c++)
            parts[c] = bl_samples_at(&uhd->queue, c, uhd->n_sent);
        /* This metadata has no setters, so each burst needs its own. */
        const bl_uhd_time time = bl_uhd_time_of(device, b->at_sample);
        const bool first = uhd->n_sent == b->first;
        uhd_tx_metadata_handle metadata = NULL;
        size_t n = 0;
        const bool ok = bl_uhd_check(uhd_tx_metadata_make(&metadata, first, time.whole_s,
                                                          time.fraction_s, first, true),
                                     "transmit", error) &&
                        bl_uhd_check(uhd_tx_streamer_send(uhd->tx, parts, b->end - uhd->n_sent,
                                                          &metadata, timeout_s, &n),
                                     "transmit", error);
        uhd_tx_metadata_free(&metadata);
        uhd->n_sent += n;
        if (!ok || uhd->n_sent < b->end)
            return ok && hear_messages(device, 0, error);
        uhd->n_unacknowledged++;
    }
    return hear_messages(device, 0, error);
}

/* Returns how many of the n samples just received have no place in time; they are the first. */
static size_t place_packet(const bl_device *device, size_t n, uint64_t *n_lost)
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
    const int64_t ahead = sample_at(device, time) - uhd->next_sample;
    *n_lost = (uint64_t)BL_MAX(ahead, 0);
    return ahead < -1 ? BL_MIN((size_t)-ahead, n) : 0;
}

static bool read_stream(bl_device *device, bl_cf32 *const *channels, size_t max_samples,
                        bl_radio_block *block, bl_error *error)
{
    bl_uhd *uhd = device->state;
    uhd_rx_metadata_error_code_t code = UHD_RX_METADATA_ERROR_CODE_NONE;
    size_t n = 0;
    if (!start(device, error) || (uhd->tx && !feed(device, 0, error)) ||
        !receive(uhd, BL_MIN(max_samples, READ_SAMPLES), wait_s, &n, &code, error))
        return false;
    bl_device_watch(device, n > 0, uhd->next_sample, NULL);
    if (!n)
        return code == UHD_RX_METADATA_ERROR_CODE_NONE || recover(device, code, error);
    const size_t n_stale = place_packet(device, n, &block->n_lost);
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
    block->n_samples = n -= n_stale;
    for (int c = 0; c < device->info.n_channels; c++)
        bl_kernels_get()->from_sc16(&channels[c], uhd->packets[c] + 2 * n_stale, 1, (int)n);
    const bool first = uhd->next_sample == 0;
    uhd->due_sample = uhd->next_sample += (int64_t)(block->n_lost + n);
    uhd->n_restarts = 0;
    return !first || check_live(device, error);
}

static bool earliest(bl_device *device, uint64_t *sample, bl_error *error)
{
    int64_t soon = 0;
    const bool ok = start(device, error) && sample_in(device, burst_lead_s, &soon, error);
    *sample = (uint64_t)BL_MAX(soon, 0);
    return ok;
}

static bool flush(bl_device *device, bl_error *error)
{
    bl_uhd *uhd = device->state;
    bool ok = true;
    while (ok && bl_ring_fill(&uhd->bursts)) {
        const uint64_t before = uhd->n_sent;
        ok = feed(device, wait_s, error) &&
             bl_device_watch(device, uhd->n_sent > before, uhd->last_end, error);
    }
    return ok;
}

static bool send_burst(bl_device *device, const bl_cf32 *const *channels, size_t n_samples,
                       uint64_t at_sample, bl_error *error)
{
    bl_uhd *uhd = device->state;
    burst *b = bl_ring_claim(&uhd->bursts);
    if (!b || uhd->n_queued + n_samples - uhd->n_sent > uhd->queue.capacity)
        return bl_fail_as(STATE, error,
                          "too many bursts are waiting: read the radio, so that they can leave");
    for (int c = 0; c < device->info.n_tx_channels; c++)
        memcpy(bl_samples_at(&uhd->queue, c, uhd->n_queued), channels[c],
               n_samples * sizeof(bl_cf32));
    *b = (burst){(int64_t)at_sample, uhd->n_queued, uhd->n_queued + n_samples};
    bl_ring_push(&uhd->bursts);
    uhd->n_queued += n_samples;
    uhd->last_end = (int64_t)(at_sample + n_samples);
    return start(device, error) && (uhd->rx ? feed(device, 0, error) : flush(device, error));
}

/* Closing the device would cut short what it still holds. */
static bool drain(bl_device *device, bl_error *error)
{
    bl_uhd *uhd = device->state;
    int64_t now = 0;
    bool ok = flush(device, error) && sample_in(device, 0, &now, error);
    const double deadline_s =
        bl_now_s() + (double)BL_MAX(uhd->last_end - now, 0) / device->info.rate_hz + 0.5;
    while (ok && uhd->n_unacknowledged && bl_now_s() < deadline_s)
        ok = hear_messages(device, wait_s, error);
    return ok;
}

bool bl_uhd_open_streams(bl_device *device, bl_error *error)
{
    bl_uhd *uhd = device->state;
    const bl_radio_info *info = &device->info;
    size_t channels[BL_MAX_ANTENNAS];
    for (int c = 0; c < BL_MAX_ANTENNAS; c++) {
        channels[c] = c;
        uhd->packets[c] = BL_NEW(device->arena, int16_t, 2 * READ_SAMPLES);
    }
    bl_ring_init(&uhd->bursts, device->arena, N_BURST_SLOTS, sizeof(burst));
    device->read = device->config->transmit ? NULL : read_stream;
    device->earliest = earliest;
    device->send = send_burst;
    device->drain = drain;
    /* Whole numbers in, so that a recording holds exactly what the receiver saw. */
    uhd_stream_args_t in = {"sc16", "sc16", "", channels, info->n_channels};
    uhd_stream_args_t out = {"fc32", "sc16", "", channels, uhd->n_tx_streamed};
    const char *action = "set up the streams";
    return bl_arena_check(device->arena, error) &&
           (!device->read ||
            (bl_uhd_check(uhd_rx_metadata_make(&uhd->rx_metadata), action, error) &&
             bl_uhd_check(uhd_rx_streamer_make(&uhd->rx), action, error) &&
             bl_uhd_check(uhd_usrp_get_rx_stream(uhd->usrp, &in, uhd->rx), action, error))) &&
           (!out.n_channels ||
            (bl_samples_map(&uhd->queue, out.n_channels, BL_MAX_BURST, error) &&
             bl_uhd_check(uhd_async_metadata_make(&uhd->tx_message), action, error) &&
             bl_uhd_check(uhd_tx_streamer_make(&uhd->tx), action, error) &&
             bl_uhd_check(uhd_usrp_get_tx_stream(uhd->usrp, &out, uhd->tx), action, error)));
}

void bl_uhd_close_streams(bl_uhd *uhd)
{
    const uhd_stream_cmd_t stop = {.stream_mode = UHD_STREAM_MODE_STOP_CONTINUOUS,
                                   .stream_now = true};
    if (uhd->rx && uhd->started)
        uhd_rx_streamer_issue_stream_cmd(uhd->rx, &stop);
    if (uhd->rx)
        uhd_rx_streamer_free(&uhd->rx);
    if (uhd->tx)
        uhd_tx_streamer_free(&uhd->tx);
    uhd_rx_metadata_free(&uhd->rx_metadata);
    uhd_async_metadata_free(&uhd->tx_message);
    bl_samples_unmap(&uhd->queue);
}
