#include "live/station.h"

#include "cell/mobile_station.h"
#include "diagnosis/recent.h"

#include <math.h>

typedef struct {
    station station;
    bl_mobile_station link;
} handset;

static void report_state(station *s, const bl_mobile_station_event *e)
{
    static const struct {
        const char *name, *text;
    } states[] = {
        [BL_MOBILE_FOUND] = {"found", "found the base"},
        [BL_MOBILE_JOINED] = {"joined", "joined"},
        [BL_MOBILE_REFUSED] = {"refused", "refused: the cell is full; will ask again"},
        [BL_MOBILE_DROPPED] = {"dropped", "the base took our block back"},
        [BL_MOBILE_LOST] = {"lost", "lost the downlink, and fell silent"},
        [BL_MOBILE_FOREIGN] =
            {"foreign", "a base is there, but with another frame_symbols, "
                        "user_subchannels, duplex, uplink_offset or uplink, or of another release"},
        [BL_MOBILE_FORGOTTEN] = {"forgotten",
                                 "the base has forgotten us, so the files start again"},
        [BL_MOBILE_SIGNED_OFF] = {"signed-off", "signed off"},
    };
    if (!s->options->quiet || e->state == BL_MOBILE_FOREIGN)
        cli_say("%.2f s: %s.", (double)e->sample / s->layout.rate_hz, states[e->state].text);
    bl_event_write(&s->events, states[e->state].name,
                   json_pack("{s:o}", "time_s", station_time(s, (double)e->sample)));
}

static void write_beam_event(station *s, const bl_mobile_beam *beam)
{
    json_t *fields =
        json_pack("{s:I, s:o, s:i, s:i, s:o, s:o}", "frame", (json_int_t)beam->frame, "time_s",
                  station_time(s, (double)beam->sample), "subarray", beam->subarray, "bytes",
                  beam->n_bytes, "sinr_db", bl_json_number(beam->sinr_db, 2), "broadcast_sinr_db",
                  bl_json_number(beam->broadcast_sinr_db, 2));
    json_object_set_new(fields, "mcs", json_string(bl_mcs_name(beam->mcs)));
    if (beam->best_subarray >= 0)
        json_object_set_new(fields, "best_subarray", json_integer(beam->best_subarray));
    bl_event_write(&s->events, "downlink", fields);
}

static void write_burst_event(station *s, const bl_mobile_burst *burst)
{
    json_t *fields = json_pack("{s:I, s:o, s:o}", "frame", (json_int_t)burst->frame, "time_s",
                               station_time(s, burst->packet_at), "shift_hz",
                               bl_json_number(burst->shift_hz, 3));
    if (burst->code >= 0)
        json_object_set_new(fields, "code", json_integer(burst->code));
    if (burst->n_packets)
        json_object_set_new(fields, "packets", json_integer(burst->n_packets));
    bl_event_write(&s->events, burst->n_packets ? "uplink" : "ranging", fields);
}

static void on_event(void *context, const void *event)
{
    station *s = context;
    const bl_mobile_station_event *e = event;
    if (e->kind == BL_MOBILE_BEAM)
        monitor_count(s->monitor, 0, 0, (uint64_t)e->beam.n_bytes);
    if (e->kind == BL_MOBILE_STATE)
        report_state(s, e);
    else if (s->events.file && e->kind == BL_MOBILE_BEAM)
        write_beam_event(s, &e->beam);
    else if (s->events.file)
        write_burst_event(s, &e->burst);
}

/* The broadcast's bytes are no traffic, so on_event counts those of our own bursts instead. */
static void on_frame(void *context, const bl_frame *frame)
{
    bl_frame seen = *frame;
    seen.packet.n_bytes = 0;
    monitor_see_frame(((station *)context)->monitor, &seen);
}

static void summarise_beams(const bl_options *options, const bl_mobile_totals *t, json_t *fields)
{
    if (!t->n_compared)
        return;
    const double sinr_db = t->beam_sum_db / (double)t->n_compared;
    const double gain_db = sinr_db - t->broadcast_sum_db / (double)t->n_compared;
    bl_note(options, "%ju beams at an SINR of %.1f dB, which is %+.1f dB on one antenna's.",
            (uintmax_t)t->n_beams, sinr_db, gain_db);
    json_object_update_new(fields, json_pack("{s:I, s:o, s:o}", "beams", (json_int_t)t->n_beams,
                                             "beam_sinr_db", bl_json_number(sinr_db, 2),
                                             "beam_gain_db", bl_json_number(gain_db, 2)));
}

static bool set_up(handset *h, const bl_options *o, bl_error *error)
{
    station *s = &h->station;
    if (!station_open(s, o, false, bl_options_calibration(o), error))
        return false;
    const bool ends_with_files = !o->tun && !o->duration_s;
    const bl_mobile_station_config config = {.layout = &s->layout,
                                             .node = &s->node,
                                             .traffic = &s->traffic.streams,
                                             .user = o->user,
                                             .seed = s->seed,
                                             .radio_delay_samples = s->radio_delay_samples,
                                             .combiner = o->combiner,
                                             .no_whitening = o->no_whitening,
                                             .cfo_range_subcarriers = o->cfo_range_subcarriers,
                                             .until_sent = ends_with_files && o->in,
                                             .until_received = ends_with_files && o->out,
                                             .end_sample = o->duration_s * s->layout.rate_hz,
                                             .on_event = on_event,
                                             .on_frame = on_frame,
                                             .detail = monitor_shows_detail(o) ? BL_DETAIL_SOME
                                                                               : BL_DETAIL_NONE,
                                             .context = s};
    s->node.pull = bl_mobile_station_pull;
    s->node.hand_over = bl_mobile_station_hand_over;
    s->node.pull_context = &h->link;
    if (!bl_mobile_station_open(&h->link, &s->arena, &config, error))
        return false;
    s->monitor = monitor_open(&(monitor_subject){.options = o,
                                                 .command = "mobile",
                                                 .radio = s->radio,
                                                 .profile = &h->link.rx_config.profile,
                                                 .rx = h->link.rx,
                                                 .rx_config = &h->link.rx_config,
                                                 .judges_levels_only = true},
                              error);
    return s->monitor != NULL;
}

static void explain(const handset *h, const bl_rx_stats *stats)
{
    const bl_mobile_totals *t = &h->link.totals;
    bl_finding findings[BL_MAX_FINDINGS];
    const int n_findings = t->found
                               ? 0
                               : bl_diagnose_command(&h->link.rx_config, stats, h->station.radio,
                                                     cli_mobile.options, findings);
    for (int i = 0; i < n_findings; i++)
        cli_warn("%s", findings[i].message);
    if (t->found && isnan(t->joined_sample))
        cli_warn("never joined: %s",
                 t->refused ? "the cell is full"
                 : h->station.node.n_skipped_bursts > t->n_packets + t->n_rangings
                     ? "most of our bursts were too late to send"
                 : t->n_packets
                     ? "the base answered, but took none of our packets. Are we too weak, too "
                       "fast, or is our --user taken?"
                     : "the base never answered. Raise --tx-gain, or give "
                       "--calibration if the radio's delay is long. Or we are beyond its reach");
}

static bool summarise(handset *h)
{
    station *s = &h->station;
    const bl_mobile_totals *t = &h->link.totals;
    const int user = h->link.config.user;
    bl_rx_stats stats;
    bl_mobile_station_finish(&h->link, &stats);
    const uint64_t n_bad = stats.n_frames_bad - stats.n_frames_cut_off;
    bl_note(s->options, "User %d: %ju downlink frames good, %ju bad; %ju packets sent.", user,
            (uintmax_t)stats.n_frames_ok, (uintmax_t)n_bad, (uintmax_t)t->n_packets);
    if (!cli_interrupted())
        explain(h, &stats);
    bool complete = bl_traffic_finish(&s->traffic.streams);
    if (s->options->out && !s->traffic.streams.peers->out.started) {
        cli_warn("no file came from the base");
        complete = false;
    }
    json_t *fields = json_pack("{s:i, s:o, s:I, s:I, s:I, s:I}", "user", user, "joined_s",
                               station_time(s, t->joined_sample), "sent", (json_int_t)t->n_packets,
                               "rangings", (json_int_t)t->n_rangings, "downlink_ok",
                               (json_int_t)stats.n_frames_ok, "downlink_bad", (json_int_t)n_bad);
    summarise_beams(s->options, t, fields);
    station_end(s, fields);
    return !isnan(t->joined_sample) && (complete || !s->options->require_complete);
}

static int run(const bl_options *options, bl_error *error)
{
    handset h = {0};
    bool ok = set_up(&h, options, error), passed = false;
    if (ok) {
        ok = station_run(&h.station, "mobile", json_pack("{s:i}", "user", h.link.config.user),
                         error);
        passed = summarise(&h);
    }
    bl_mobile_station_close(&h.link);
    return !station_close(&h.station, ok, error) ? EXIT_ERROR : passed ? EXIT_DONE : EXIT_NO_RESULT;
}

const cli_command cli_mobile = {
    .name = "mobile",
    .operands = "",
    .summary = "Join a cell, on a USRP or the virtual air",
    .options = STATION_OPTIONS "user combiner whitening cfo-range monitor",
    .run = run,
};
