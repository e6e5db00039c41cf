#include "output/events.h"

#include "coding/checksum.h"
#include "coding/codes.h"
#include "core/numeric.h"
#include "core/spool.h"
#include "waveform/profile.h"

#include <errno.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

const char *const bl_stage_names[] = {"radio", "sync", "decode", "output", NULL};

static void spool_line(bl_spool *spool, const char *line, bool vital)
{
    const uint64_t n_dropped = bl_spool_take_gap(spool, vital);
    if (n_dropped) {
        char marker[80];
        snprintf(marker, sizeof marker, "{\"event\": \"dropped_events\", \"count\": %ju}",
                 (uintmax_t)n_dropped);
        bl_spool_put(spool, marker, true);
    }
    bl_spool_put(spool, line, vital);
}

void bl_event_write(bl_output *output, const char *name, json_t *fields)
{
    if (!output->file) {
        json_decref(fields);
        return;
    }
    json_t *event = json_pack("{s:s}", "event", name);
    char *line = json_object_update_new(event, fields) == 0
                     ? json_dumps(event, JSON_REAL_PRECISION(14))
                     : NULL;
    if (!line) {
        output->failure = ENOMEM;
    } else if (output->spool) {
        spool_line(output->spool, line, !strcmp(name, "summary"));
    } else {
        flockfile(output->file); /* frames and the radio's faults come from different threads */
        bl_output_write(output, line, strlen(line));
        bl_output_write(output, "\n", 1);
        bl_output_flush(output, NULL);
        funlockfile(output->file);
    }
    free(line);
    json_decref(event);
}

void bl_event_start(bl_output *output, const char *command, json_t *fields)
{
    json_t *start = json_pack("{s:i, s:s, s:s}", "version", BL_EVENTS_VERSION, "beamloop",
                              BL_VERSION, "command", command);
    if (fields)
        json_object_update_new(start, fields);
    bl_event_write(output, "start", start);
}

json_t *bl_json_number(double value, int n_decimals)
{
    const double scale = pow(10, n_decimals);
    return isfinite(value) ? json_real(round(value * scale) / scale + 0.0) : json_null();
}

void bl_json_add_bearings(json_t *fields, const bl_bearings *bearings)
{
    if (!bearings->count)
        return;
    json_t *degrees = json_array();
    for (int b = 0; b < bearings->count; b++)
        json_array_append_new(degrees, bl_json_number(bearings->degrees[b], 2));
    json_object_set_new(fields, "degrees", degrees);
    json_object_set_new(fields, "bearing_confidence", bl_json_number(bearings->confidence, 3));
}

void bl_json_add_conditioning(json_t *fields, int n_whitening_taps, unsigned corrections)
{
    static const char *const names[] = {"iq-imbalance", "offset", "skew", "gain-step"};
    json_t *list = corrections ? json_array() : NULL;
    for (int bit = 0; bit < BL_COUNT(names); bit++)
        if (corrections >> bit & 1)
            json_array_append_new(list, json_string(names[bit]));
    if (list)
        json_object_set_new(fields, "corrected", list);
    if (n_whitening_taps)
        json_object_set_new(fields, "whitening_taps", json_integer(n_whitening_taps));
}

static json_t *identity(const bl_packet *packet, bl_waveform_kind waveform)
{
    if (waveform != BL_WAVEFORM_WIFI)
        return json_pack("{s:i, s:I, s:b}", "user", packet->user, "seq",
                         (json_int_t)packet->sequence, "last", packet->last);
    const uint64_t fcs =
        packet->data ? bl_get_le(packet->data + packet->n_bytes, BL_CRC32_BYTES) : 0;
    return json_pack("{s:i, s:o}", "rate_mbps", bl_mcs_wifi_mbps(packet->mcs), "fcs",
                     packet->data ? json_sprintf("%08x", (unsigned)fcs) : json_null());
}

static void add_selection(json_t *fields, const bl_selection *selection)
{
    if (!selection->n_subcarriers)
        return;
    json_t *subarrays = json_array();
    for (int v = 0; v < selection->n_subcarriers; v++)
        json_array_append_new(subarrays, json_integer(selection->subarrays[v]));
    json_object_set_new(fields, "best_subarrays", subarrays);
    json_object_set_new(fields, "best_subarray", json_integer(selection->common));
}

static void add_mode(json_t *fields, const bl_frame *frame)
{
    const int n_streams = BL_MAX(frame->mode.n_streams, 1);
    json_object_set_new(fields, "code", json_string(bl_fec_names[frame->mode.code]));
    json_object_set_new(fields, "streams", json_integer(n_streams));
    if (n_streams == 1 || frame->status == BL_FRAME_SKIPPED)
        return;
    const bool measured = !isnan(frame->sinr_db);
    json_t *sinrs = json_array();
    for (int i = 0; i < BL_MIN(n_streams, BL_MAX_STREAMS); i++)
        json_array_append_new(sinrs, bl_json_number(measured ? frame->stream_sinr_db[i] : NAN, 2));
    json_object_set_new(fields, "stream_sinr_db", sinrs);
    json_object_set_new(fields, "condition_db",
                        bl_json_number(measured ? frame->condition_db : NAN, 2));
}

static void add_ht(json_t *fields, const bl_frame *frame)
{
    const bl_mode *mode = &frame->mode;
    const int index = bl_ht_index(frame->packet.mcs, mode->n_streams);
    json_object_update_new(fields, json_pack("{s:i, s:b, s:i, s:i}", "ht_mcs", index, "short_guard",
                                             mode->short_guard, "stbc", mode->stbc, "rate_mbps",
                                             (int)lround(bl_ht_mbps(index, mode->short_guard))));
    if (mode->aggregated && frame->packet.data)
        json_object_update_new(fields, json_pack("{s:i, s:b}", "subframe", frame->subframe,
                                                 "last_subframe", frame->is_last_subframe));
}

const char *const bl_frame_status_names[] = {"ok", "bad-crc", "cut-off", "skipped"};

json_t *bl_json_frame(const bl_frame *frame, bl_waveform_kind waveform)
{
    const bl_packet *packet = &frame->packet;
    /* 802.11 counts the checksum as part of the frame. */
    const size_t n_bytes = packet->n_bytes + (waveform == BL_WAVEFORM_WIFI ? BL_CRC32_BYTES : 0);
    json_t *fields = json_pack(
        "{s:I, s:b, s:s, s:I, s:s, s:I, s:o, s:o, s:o, s:o, s:i}", "sample",
        (json_int_t)frame->sample, "ok", frame->status == BL_FRAME_OK, "status",
        bl_frame_status_names[frame->status], "bytes", (json_int_t)n_bytes, "mcs",
        bl_mcs_name(packet->mcs), "samples", (json_int_t)frame->n_samples, "cfo_hz",
        bl_json_number(frame->cfo_hz, 2), "clock_ppm", bl_json_number(frame->clock_ppm, 2),
        "sinr_db", bl_json_number(frame->sinr_db, 2), "antenna_sinr_db",
        bl_json_number(frame->antenna_sinr_db, 2), "retries", frame->n_retries);
    json_object_update_new(fields, identity(packet, waveform));
    add_mode(fields, frame);
    if (frame->mode.ht)
        add_ht(fields, frame);
    if (frame->skip_reason)
        json_object_set_new(fields, "reason",
                            json_string(bl_skip_reason_names[frame->skip_reason]));
    bl_json_add_bearings(fields, &frame->bearings);
    if (frame->n_branches)
        json_object_set_new(fields, "tx_branches", json_integer(frame->n_branches));
    bl_json_add_conditioning(fields, frame->n_whitening_taps, frame->corrections);
    add_selection(fields, &frame->selection);
    return fields;
}

json_t *bl_json_skips(const bl_skips *skips)
{
    json_t *counts = json_object();
    for (int reason = BL_SKIP_NONE + 1; reason < BL_N_SKIP_REASONS; reason++)
        json_object_set_new(counts, bl_skip_reason_names[reason],
                            json_integer((json_int_t)skips->counts[reason]));
    return counts;
}

uint64_t bl_total_dropped(const bl_rx_stats *stats)
{
    uint64_t total = 0;
    for (int stage = 0; stage < BL_STAGE_COUNT; stage++)
        total += stats->n_dropped[stage];
    return total;
}

json_t *bl_json_stats(const bl_rx_stats *stats, int n_antennas)
{
    const struct {
        const char *name;
        uint64_t value;
    } counts[] = {
        {"frames_ok", stats->n_frames_ok},
        {"frames_bad", stats->n_frames_bad},
        {"frames_cut_off", stats->n_frames_cut_off},
        {"frames_skipped", stats->n_frames_skipped},
        {"samples", stats->n_samples},
        {"dropped_samples", bl_total_dropped(stats)},
        {"triggers", stats->n_triggers},
        {"detected", stats->n_detected},
        {"headers_ok", stats->n_headers_ok},
        {"headers_unsupported", stats->n_headers_unsupported},
        {"retries", stats->n_retries},
    };
    json_t *fields = json_object(), *dropped = json_object(), *antennas = json_array();
    for (size_t i = 0; i < sizeof counts / sizeof *counts; i++)
        json_object_set_new(fields, counts[i].name, json_integer((json_int_t)counts[i].value));
    for (int stage = 0; stage < BL_STAGE_COUNT; stage++)
        json_object_set_new(dropped, bl_stage_names[stage],
                            json_integer((json_int_t)stats->n_dropped[stage]));
    for (const bl_antenna_stats *a = stats->antennas; a < stats->antennas + n_antennas; a++)
        json_array_append_new(antennas, json_pack("{s:o, s:o, s:o, s:I}", "level_dbfs",
                                                  bl_json_number(a->level_dbfs, 2), "dc_dbfs",
                                                  bl_json_number(a->dc_dbfs, 2), "clipped_share",
                                                  bl_json_number(a->clipped_share, 6), "invalid",
                                                  (json_int_t)a->n_invalid));
    json_object_set_new(fields, "sinr_db", bl_json_number(stats->ok_sinr_db, 2));
    json_object_set_new(fields, "dropped_by_stage", dropped);
    json_object_set_new(fields, "antennas", antennas);
    return fields;
}
