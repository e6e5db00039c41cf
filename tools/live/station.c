#include "live/station.h"

#include "api/file_list.h"
#include "calibration/delay_file.h"
#include "cell/base_config.h"
#include "core/numeric.h"

#include <string.h>
#include <unistd.h>

/* How often the host looks for packets: well under a cell's frame, and a link's. */
static const double cell_interval_frames = 0.1, link_interval_s = 0.00025;

static bool take_radio(station *s, const bl_options *o, const bl_profile *profile, bl_error *error)
{
    s->radio = bl_options_open_radio(o, profile, false, &s->files, error);
    s->info = s->radio ? bl_radio_get_info(s->radio) : NULL;
    s->node.radio = s->radio;
    return s->radio != NULL;
}

static bool open_outputs(station *s, bl_error *error)
{
    const bl_options *o = s->options;
    return (!o->record || (s->recorder = bl_recorder_open(s->radio, o->record, 0, error))) &&
           bl_output_open(&s->events, o->events, error) &&
           bl_options_check_files(o, s->traffic.is_link ? BL_OUT_FILE : BL_OUT_BY_MOBILE, &s->files,
                                  error);
}

static bool open_radio(station *s, bool is_base, const char *delay_path, bl_error *error)
{
    bl_options o = *s->options;
    const bool is_file = bl_options_radio_is_file(&o);
    if (is_file && !is_base)
        return bl_fail(error, "a mobile must answer its base, so it needs a uhd: or air: radio");
    if (is_file && (o.in || o.tun || delay_path))
        return bl_fail(
            error,
            "a replay sends nothing, so it takes no --in, --tun or --calibration of the delay");
    /* --freq is the downlink's, at both ends. */
    *(is_base ? &o.radio.rx_offset_hz : &o.radio.tx_offset_hz) =
        s->layout.profile.cell.uplink_offset_hz;
    o.radio.signal_rate_hz = s->layout.rate_hz;
    o.radio.n_tx_channels = is_file ? 0 : BL_MAX(o.radio.n_tx_channels, 1);
    return take_radio(s, &o, &s->layout.profile, error);
}

bool station_open(station *s, const bl_options *o, bool is_base, const char *delay_path,
                  bl_error *error)
{
    bl_options with_profile = *o;
    with_profile.profile = o->profile ? o->profile : "ofdma";
    with_profile.is_cell = true;
    with_profile.scheme = NULL; /* the base's alone */
    s->options = o;
    s->seed = o->seed;
    if (o->seed == BL_NO_SEED && getentropy(&s->seed, sizeof s->seed) != 0)
        s->seed = (uint64_t)getpid();
    bl_profile profile;
    bl_options_add_array_files(o, &s->files);
    if (!bl_options_load_profile(&with_profile, &profile, &s->files, error))
        return false;
    /* A mobile learns its place from its grant. */
    if (!is_base && profile.waveform == BL_WAVEFORM_OFDMA)
        profile.cell.n_blocks = profile.cell.share = 1;
    return (bl_layout_init(&s->layout, &s->arena, &profile, error) ||
            bl_fail_in(error, "impossible profile")) &&
           traffic_open(&s->traffic, o, is_base ? BL_MAX_PEERS : 1, &s->events, &s->files, error) &&
           open_radio(s, is_base, delay_path, error) &&
           (!delay_path || bl_delay_load(delay_path, s->info, &s->radio_delay_samples, error)) &&
           open_outputs(s, error);
}

bool station_open_link(station *s, const bl_options *options, bl_profile *profile, bl_error *error)
{
    bl_options o = *options;
    s->options = options;
    if (bl_options_radio_is_file(&o))
        return bl_fail(error, "a link must answer its other end, so it needs a uhd: or air: radio");
    if (o.tx_freq_hz ? !o.radio.freq_hz : o.address && !strncmp(o.address, "uhd:", 4))
        return bl_fail(error, "a link listens at --freq and sends at --tx-freq: give both, the "
                              "other way round at its other end");
    if (!bl_options_load_profile(&o, profile, &s->files, error))
        return false;
    if (profile->waveform != BL_WAVEFORM_OFDM || profile->scheme)
        return bl_fail(error,
                       "a link takes the ofdm or ofdm-fast profile, with no transmit scheme");
    o.radio.tx_offset_hz = o.tx_freq_hz ? o.tx_freq_hz - o.radio.freq_hz : 0;
    o.tx_like_rx = !o.radio.n_tx_channels;
    o.radio.n_tx_channels = o.tx_like_rx ? BL_MAX(o.radio.n_channels, 1) : o.radio.n_tx_channels;
    return traffic_open_link(&s->traffic, options, &s->events, &s->files, error) &&
           take_radio(s, &o, profile, error) && open_outputs(s, error);
}

static void report(void *context)
{
    station *s = context;
    bl_report_radio_events(s->options, s->radio, &s->events);
}

static bool serve(void *context, bl_error *error)
{
    return bl_traffic_serve(&((station *)context)->traffic.streams, error);
}

bool station_run(station *s, const char *command, json_t *fields, bl_error *error)
{
    bl_report_start(s->options, s->radio, &s->events, command, fields);
    monitor_begin(s->monitor, &s->events);
    bl_options_apply_duration(s->options, s->radio);
    s->node.serve = serve;
    s->node.serve_interval_s = !s->options->tun && !s->options->udp ? 0
                               : s->layout.grid
                                   ? cell_interval_frames * bl_layout_frame_s(&s->layout)
                                   : link_interval_s;
    s->node.report = report;
    s->node.context = s;
    const bool ok = bl_node_run(&s->node, error) || cli_interrupted();
    monitor_stop(s->monitor);
    return ok;
}

json_t *station_time(const station *s, double sample)
{
    return bl_json_number(sample / s->info->signal_rate_hz, 9);
}

void station_end(station *s, json_t *fields)
{
    const bl_traffic *t = &s->traffic.streams;
    if (s->options->udp)
        json_object_update_new(
            fields, json_pack("{s:I, s:I, s:I}", "datagrams_sent", (json_int_t)t->n_datagrams_sent,
                              "datagrams_received", (json_int_t)t->n_datagrams_received,
                              "datagrams_dropped", (json_int_t)t->n_datagrams_dropped));
    if (t->n_datagrams_dropped)
        cli_warn(
            "%ju datagram(s) were dropped: they were longer than %d bytes, or had nowhere to go",
            (uintmax_t)t->n_datagrams_dropped, BL_MAX_MESSAGE_BYTES);
    bl_report_samples(s->options, s->radio, s->node.n_samples, s->node.n_lost, fields);
    json_object_set_new(fields, "skipped_bursts",
                        json_integer((json_int_t)s->node.n_skipped_bursts));
    if (s->node.n_skipped_bursts)
        cli_warn("%ju burst(s) were left out, because the computer was too late for them",
                 (uintmax_t)s->node.n_skipped_bursts);
    if (s->node.n_dropped_events)
        cli_warn("standard error or --out held %ju event(s) up for too long, and they were dropped",
                 (uintmax_t)s->node.n_dropped_events);
    if (s->options->tun)
        json_object_update_new(fields,
                               json_pack("{s:I, s:I, s:I}", "ip_sent",
                                         (json_int_t)s->traffic.streams.n_ip_sent, "ip_received",
                                         (json_int_t)s->traffic.streams.n_ip_received, "ip_dropped",
                                         (json_int_t)s->traffic.streams.n_ip_dropped));
    bl_report_end(s->options, s->radio, &s->events, fields);
    bl_report_dropped_events(fields, s->node.n_dropped_events);
    monitor_end(s->monitor, NULL, 0);
    bl_event_write(&s->events, "summary", fields);
}

bool station_close(station *s, bool ok, bl_error *error)
{
    monitor_close(s->monitor);
    bl_recorder_stats recording = {0};
    ok = bl_recorder_close(s->recorder, &recording, ok ? error : NULL) && ok;
    if (recording.n_dropped)
        cli_warn("the disk fell behind: %ju samples were left out of the recording",
                 (uintmax_t)recording.n_dropped);
    ok = traffic_close(&s->traffic, ok ? error : NULL) && ok;
    ok = bl_output_close(&s->events, ok ? error : NULL) && ok;
    ok = (bl_radio_close(s->radio, ok ? error : NULL) || cli_interrupted()) && ok;
    bl_arena_free(&s->arena);
    return ok;
}
