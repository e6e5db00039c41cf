#include "api/radio_report.h"

#include "core/spool.h"
#include "radio/driver.h"
#include "radio/sample_format.h"

#include <math.h>

static const struct {
    const char *kind, *total, *advice;
} faults[BL_RADIO_FAULT_COUNT] = {
    {"overflow", "overflows", "the computer did not take samples in time; see `beamloop doctor`"},
    {"lost-packet", "lost_packets",
     "the link to the device lost data; check its buffers and cable"},
    {"timeout", "timeouts", "the device stopped sending, and was restarted"},
    {"late-command", "late_commands", "a command reached the device after its time"},
    {"alignment", "alignment_errors", "the channels' times differed, and the stream was restarted"},
    {"underflow", "underflows",
     "the computer did not supply samples in time; lower {{rate}}, or see `beamloop doctor`"},
    {"late-burst", "late_bursts", "a burst reached the device after its time; raise {{tx-lead}}"},
    {"stall", "stalls", "the radio's clock stood still"},
    {"bad-timestamp", "bad_timestamps",
     "samples came with no time or a past one, and were dropped"},
};

static const double blocked_notice_s = 1;

static json_t *gain_list(const bl_radio_gains *gains, int n_channels, const char *name, char *line,
                         size_t size)
{
    json_t *list = n_channels ? json_array() : NULL;
    for (int c = 0; c < n_channels; c++) {
        json_array_append_new(list, json_real(gains->db[c]));
        bl_text_append(line, size, "%s%g%s", c ? "," : name, gains->db[c],
                       c + 1 < n_channels ? "" : " dB");
    }
    return list;
}

json_int_t bl_device_samples(const bl_radio *radio, uint64_t n_samples)
{
    const bl_radio_info *info = bl_radio_get_info(radio);
    const double ratio = info->rate_hz / info->signal_rate_hz;
    return ratio == 1 ? (json_int_t)n_samples : llround((double)n_samples * ratio);
}

void bl_report_samples(const bl_options *options, const bl_radio *radio, uint64_t n_samples,
                       uint64_t n_lost, json_t *fields)
{
    json_object_update_new(fields, json_pack("{s:I, s:I, s:b}", "samples",
                                             bl_device_samples(radio, n_samples - n_lost),
                                             "dropped_samples", bl_device_samples(radio, n_lost),
                                             "interrupted", bl_interrupted(options)));
}

void bl_report_start(const bl_options *options, const bl_radio *radio, bl_output *events,
                     const char *command, json_t *fields)
{
    const bl_radio_info *info = bl_radio_get_info(radio);
    json_t *all = json_pack("{s:f, s:f, s:i, s:s}", "rate_hz", info->rate_hz, "signal_rate_hz",
                            info->signal_rate_hz, "channels", info->n_channels, "format",
                            bl_format_names[info->format]);
    if (fields)
        json_object_update_new(all, fields);
    if (info->timed) {
        char line[600] = "";
        const bool receives = !bl_radio_get_config(radio)->transmit;
        json_t *gains =
            gain_list(&info->gains, receives ? info->n_channels : 0, ", gain ", line, sizeof line);
        json_t *tx_gains =
            gain_list(&info->tx_gains, info->n_tx_channels, ", transmit gain ", line, sizeof line);
        const double freq_hz = receives ? info->freq_hz : info->tx_freq_hz;
        json_object_update_new(all, json_pack("{s:o?, s:f, s:o*, s:o*}", "device",
                                              json_string(info->name), "freq_hz", freq_hz,
                                              "gains_db", gains, "tx_gains_db", tx_gains));
        if (info->bandwidth_hz)
            json_object_set_new(all, "bandwidth_hz", json_real(info->bandwidth_hz));
        if (info->rate_hz != info->signal_rate_hz)
            bl_text_append(line, sizeof line, "; resampled for a signal at %.9g MS/s",
                           info->signal_rate_hz / 1e6);
        bl_note(options, "%s: %d channel(s) at %.9g MS/s and %.9g MHz%s.", info->name,
                info->n_channels, info->rate_hz / 1e6, freq_hz / 1e6, line);
    }
    bl_event_start(events, command, all);
    /* Without a spool, events are still written: they only wait for their reader. */
    if (info->timed && info->live && events->file && !events->spool)
        bl_spool_start(events, bl_radio_streaming(radio), NULL);
}

static void report_skipped_burst(const bl_options *options, bl_radio *radio, bl_output *events,
                                 const bl_radio_event *e)
{
    const bl_radio_info *info = bl_radio_get_info(radio);
    bl_event_write(events, "fault",
                   json_pack("{s:I, s:s, s:b, s:o}", "sample", (json_int_t)e->sample, "kind",
                             faults[BL_RADIO_LATE_BURST].kind, "skipped", true, "late_s",
                             bl_json_number(e->value, 6)));
    if (bl_radio_may_warn(radio))
        bl_warn(options,
                "%.2f s: a burst was ready %.1f ms too late, and was left out. Free a core, raise "
                "frame_symbols, or lower {{tx-lead}} from %g if the device allows; see `beamloop "
                "doctor`",
                (double)e->sample / info->rate_hz, 1e3 * e->value, info->tx_lead_s);
}

static void report_event(const bl_options *options, bl_radio *radio, bl_output *events,
                         const bl_radio_event *e)
{
    const bl_radio_info *info = bl_radio_get_info(radio);
    json_t *fields = json_pack("{s:I}", "sample", (json_int_t)e->sample);
    const bool is_fault = e->kind < BL_RADIO_FAULT_COUNT, is_gap = e->kind == BL_RADIO_GAP;
    json_object_set_new(fields,
                        is_fault ? "kind"
                        : is_gap ? "samples"
                                 : "gain_db",
                        is_fault ? json_string(faults[e->kind].kind)
                        : is_gap ? json_integer((json_int_t)e->value)
                                 : json_real(e->value));
    bl_event_write(events, is_fault ? "fault" : is_gap ? "gap" : "gain", fields);
    if (e->kind == BL_RADIO_STALL)
        bl_warn(
            options,
            "the radio's clock stands still: the device has stalled, or the air waits for a node");
    if (e->kind == BL_RADIO_LATE_BURST && bl_radio_may_warn(radio))
        bl_warn(options,
                "%.2f s: a burst reached the device after its time. Raise {{tx-lead}} from %g",
                (double)e->sample / info->rate_hz, info->tx_lead_s);
    if (e->kind == BL_RADIO_GAIN)
        bl_note(options, "Gain set to %g dB.", e->value);
}

void bl_report_radio_events(const bl_options *options, bl_radio *radio, bl_output *events)
{
    for (bl_radio_event e; bl_radio_next_event(radio, &e);)
        (e.kind == BL_RADIO_SKIPPED_BURST ? report_skipped_burst : report_event)(options, radio,
                                                                                 events, &e);
    if (events->spool && !events->told_blocked && bl_output_wait_s(events) > blocked_notice_s) {
        events->told_blocked = true;
        bl_warn(options,
                "%s is not being read. The radio goes on, and events that find no room are dropped",
                bl_output_name(events->path));
    }
}

void bl_report_dropped_events(json_t *fields, uint64_t n_more)
{
    json_t *count = json_object_get(fields, "events_dropped");
    json_integer_set(count, json_integer_value(count) + (json_int_t)n_more);
}

void bl_report_end(const bl_options *options, bl_radio *radio, bl_output *events, json_t *fields)
{
    const bl_radio_info *info = bl_radio_get_info(radio);
    bl_report_radio_events(options, radio, events->started ? events : &(bl_output){0});
    if (!info->timed)
        return;
    for (int kind = 0; kind < BL_RADIO_FAULT_COUNT; kind++) {
        json_object_set_new(fields, faults[kind].total,
                            json_integer((json_int_t)info->n_faults[kind]));
        if (info->n_faults[kind] && kind != BL_RADIO_STALL)
            bl_warn(options, "%s, %ju time(s): %s", faults[kind].kind,
                    (uintmax_t)info->n_faults[kind], BL_SPELT(faults[kind].advice));
    }
    if (info->n_tx_channels)
        json_object_update_new(fields,
                               json_pack("{s:f, s:o}", "tx_lead_s", info->tx_lead_s,
                                         "least_slack_s", bl_json_number(info->least_slack_s, 6)));
    if (!isnan(info->least_slack_s) && (info->live || info->least_slack_s < 0))
        bl_note(options,
                "The least slack before a burst was %.1f ms, beyond a transmit lead of %.1f ms.",
                1e3 * info->least_slack_s, 1e3 * info->tx_lead_s);
    const uint64_t n_dropped = events->spool ? bl_spool_n_dropped(events->spool) : 0;
    json_object_set_new(fields, "events_dropped", json_integer((json_int_t)n_dropped));
    if (n_dropped)
        bl_warn(options, "%s was not read in time, so %ju event(s) were dropped",
                bl_output_name(events->path), (uintmax_t)n_dropped);
    json_object_set_new(fields, "real_time_priority", json_boolean(bl_radio_is_real_time(radio)));
    if (*bl_radio_streaming(radio) && !bl_radio_is_real_time(radio))
        bl_note(options, "Ran without real-time priority; `beamloop doctor` says how to get it.");
}
