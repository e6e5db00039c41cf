/* Timed bursts through UHD, and what the device says about them. */
#include "radio/uhd.h"

#include "core/error.h"
#include "core/numeric.h"

#include <string.h>

/*
 * The start of uhd::tx_metadata_t. The C API has no setters and allocates each one, which a
 * streaming thread must not. So one is written in place, if keep_metadata has seen this layout.
 */
typedef struct {
    bool has_time;
    bl_uhd_time time;
    bool starts, ends;
} metadata_fields;

static bool make_metadata(uhd_tx_metadata_handle *metadata, metadata_fields f, bl_error *error)
{
    return bl_uhd_check(uhd_tx_metadata_make(metadata, f.has_time, f.time.whole_s,
                                             f.time.fraction_s, f.starts, f.ends),
                        "transmit", error);
}

static bool keep_metadata(bl_uhd *uhd, bl_error *error)
{
    for (int flag = 0; flag < 2; flag++) {
        const metadata_fields given = {true, {123456789 + flag, 0.375}, flag, !flag};
        metadata_fields found;
        uhd_tx_metadata_free(&uhd->tx_metadata);
        if (!make_metadata(&uhd->tx_metadata, given, error))
            return false;
        memcpy(&found, uhd->tx_metadata, sizeof found);
        if (bl_uhd_seconds_between(given.time, found.time) != 0 ||
            memcmp(&found.has_time, &given.has_time, 1) != 0 ||
            memcmp(&found.starts, &given.starts, 1) != 0 ||
            memcmp(&found.ends, &given.ends, 1) != 0) {
            uhd_tx_metadata_free(&uhd->tx_metadata);
            break;
        }
    }
    return true;
}

bool bl_uhd_send(bl_device *device, const bl_burst_part *part, double timeout_s, size_t *n_taken,
                 bl_error *error)
{
    bl_uhd *uhd = device->state;
    const void *channels[BL_MAX_ANTENNAS];
    for (int c = 0; c < uhd->n_tx_streamed; c++)
        channels[c] = c < device->info.n_tx_channels ? part->channels[c] : uhd->zeros;
    const metadata_fields fields = {true, bl_uhd_time_of(device, (int64_t)part->at_sample),
                                    part->starts, part->ends};
    uhd_tx_metadata_handle metadata = uhd->tx_metadata;
    if (metadata)
        memcpy(metadata, &fields, sizeof fields);
    else if (!make_metadata(&metadata, fields, error))
        return false;
    const bool ok = bl_uhd_check(
        uhd_tx_streamer_send(uhd->tx, channels, part->n_samples, &metadata, timeout_s, n_taken),
        "transmit", error);
    if (!uhd->tx_metadata)
        uhd_tx_metadata_free(&metadata);
    uhd->sent_end = (int64_t)(part->at_sample + part->n_samples);
    if (!ok || !*n_taken || !part->starts)
        return ok;
    uhd->n_settled += uhd->n_bursts - uhd->n_settled == BL_COUNT(uhd->burst_starts);
    uhd->burst_starts[uhd->n_bursts++ % BL_COUNT(uhd->burst_starts)] = (int64_t)part->at_sample;
    return uhd->n_bursts > 1 || uhd->rx || bl_uhd_now_sample(device, &uhd->first_reading, error);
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

/* Settles the oldest burst that is not yet, if it was due by this sample. */
static bool settle_burst(bl_uhd *uhd, int64_t sample)
{
    const bool due = uhd->n_settled < uhd->n_bursts &&
                     uhd->burst_starts[uhd->n_settled % BL_COUNT(uhd->burst_starts)] <= sample;
    uhd->n_settled += due;
    return due;
}

static void take_message(bl_device *device)
{
    bl_uhd *uhd = device->state;
    uhd_async_metadata_event_code_t code = UHD_ASYNC_METADATA_EVENT_CODE_USER_PAYLOAD;
    size_t channel = 0;
    bl_uhd_time time = {0};
    uhd_async_metadata_event_code(uhd->tx_message, &code);
    uhd_async_metadata_channel(uhd->tx_message, &channel);
    uhd_async_metadata_time_spec(uhd->tx_message, &time.whole_s, &time.fraction_s);
    const int64_t sample = BL_MAX(llroundl(bl_uhd_sample_at(device, time)), 0);
    if (code == UHD_ASYNC_METADATA_EVENT_CODE_BURST_ACK) {
        uhd->acknowledged_sample = BL_MAX(uhd->acknowledged_sample, sample);
        while (settle_burst(uhd, sample - 1))
            continue;
    } else if (code == UHD_ASYNC_METADATA_EVENT_CODE_TIME_ERROR) {
        /* Every packet of a late burst is reported, on every channel. A dropped end gets no ACK. */
        if (sample >= uhd->sent_end)
            uhd->acknowledged_sample = BL_MAX(uhd->acknowledged_sample, sample);
        if (settle_burst(uhd, sample))
            bl_device_report(device, BL_RADIO_LATE_BURST, sample, 0);
    } else {
        const bool dry = code & (UHD_ASYNC_METADATA_EVENT_CODE_UNDERFLOW |
                                 UHD_ASYNC_METADATA_EVENT_CODE_UNDERFLOW_IN_PACKET);
        if (dry) /* the rest of that burst is then late, which is no second fault */
            settle_burst(uhd, sample - 1);
        note_complaint(device, dry ? BL_RADIO_UNDERFLOW : BL_RADIO_LOST_PACKET, sample, channel);
    }
}

/* A radio that receives learns this from its first samples. A clock that has not yet moved may
 * only be waiting to start. */
static bool learn_clock(bl_device *device, bl_error *error)
{
    const bl_uhd *uhd = device->state;
    int64_t now = 0;
    if (device->knows_clock || uhd->rx || !uhd->n_bursts)
        return true;
    return bl_uhd_now_sample(device, &now, error) &&
           (now == uhd->first_reading || bl_uhd_probe_clock(device, error));
}

bool bl_uhd_listen(bl_device *device, double timeout_s, bool *all_left, bl_error *error)
{
    bl_uhd *uhd = device->state;
    const int64_t last_start = uhd->burst_starts[(uhd->n_bursts - 1) % BL_COUNT(uhd->burst_starts)];
    for (bool valid = true; valid; timeout_s = 0) {
        if (!bl_uhd_check(
                uhd_tx_streamer_recv_async_msg(uhd->tx, &uhd->tx_message, timeout_s, &valid),
                "hear the transmitter", error))
            return false;
        if (valid)
            take_message(device);
    }
    *all_left = !uhd->n_bursts || uhd->acknowledged_sample > last_start;
    return learn_clock(device, error);
}

bool bl_uhd_open_transmitter(bl_device *device, bl_error *error)
{
    bl_uhd *uhd = device->state;
    size_t channels[BL_MAX_ANTENNAS];
    uhd_stream_args_t args = {"fc32", "sc16", "", channels, uhd->n_tx_streamed};
    if (!args.n_channels)
        return true;
    for (int c = 0; c < args.n_channels; c++)
        channels[c] = c;
    uhd->zeros = BL_NEW(device->arena, bl_cf32, BL_MAX_PART);
    const char *action = "set up the streams";
    return bl_arena_check(device->arena, error) && keep_metadata(uhd, error) &&
           bl_uhd_check(uhd_async_metadata_make(&uhd->tx_message), action, error) &&
           bl_uhd_check(uhd_tx_streamer_make(&uhd->tx), action, error) &&
           bl_uhd_check(uhd_usrp_get_tx_stream(uhd->usrp, &args, uhd->tx), action, error);
}

void bl_uhd_close_transmitter(bl_uhd *uhd)
{
    if (uhd->tx)
        uhd_tx_streamer_free(&uhd->tx);
    uhd_tx_metadata_free(&uhd->tx_metadata);
    uhd_async_metadata_free(&uhd->tx_message);
}
