#include "live/station.h"

#include "diagnosis/recent.h"
#include "output/link_report.h"

#include <math.h>

typedef struct {
    station station;
    bl_link_station link;
} link_end;

static void on_event(void *context, const void *event)
{
    static const struct {
        const char *name, *text;
    } states[] = {[BL_LINK_UP] = {"up", "the link is up"},
                  [BL_LINK_DOWN] = {"down", "lost the other end; seeking it"},
                  [BL_LINK_RESTARTED] = {"restarted",
                                         "the other end has restarted, so the files start again"}};
    station *s = context;
    const bl_link_event *e = event;
    if (e->kind == BL_LINK_REPORT) {
        monitor_see_link(s->monitor, e);
        bl_event_write(&s->events, "link", bl_link_report_fields(e));
        return;
    }
    bl_note(s->options, "%.2f s: %s.", e->time_s, states[e->kind].text);
    bl_event_write(&s->events, states[e->kind].name,
                   json_pack("{s:o}", "time_s", bl_json_number(e->time_s, 6)));
}

static void on_frame(void *context, const bl_frame *frame)
{
    monitor_see_frame(((station *)context)->monitor, frame);
}

static bool set_up(link_end *x, const bl_options *o, bl_error *error)
{
    station *s = &x->station;
    bl_link_station_config config = {
        .node = &s->node,
        .traffic = &s->traffic.streams,
        .rx = {.combiner = o->combiner,
               .cfo_range_subcarriers = o->cfo_range_subcarriers,
               .user = -1,
               .n_threads = 1,
               .detail = monitor_shows_detail(o) ? BL_DETAIL_SOME : BL_DETAIL_NONE},
        .no_whitening = o->no_whitening,
        .name = o->name,
        .n_streams = o->mode.n_streams,
        .ends_with_files = (o->in || o->out) && !o->tun && !o->udp,
        .on_event = on_event,
        .on_frame = on_frame,
        .context = s};
    bl_mcs mcs = 0;
    if (!station_open_link(s, o, &config.rx.profile, error))
        return false;
    if (o->mcs && !bl_mcs_parse(&config.rx.profile, o->mcs, &mcs, error))
        return bl_fail_in(error, "--mcs");
    config.mcs = o->mcs ? (int)mcs : -1;
    config.rx.n_antennas = s->info->n_channels;
    config.rx.rate_hz = s->info->signal_rate_hz;
    s->node.pull = bl_link_station_pull;
    s->node.hand_over = bl_link_station_hand_over;
    s->node.pull_context = &x->link;
    if (!bl_link_station_open(&x->link, &s->arena, &config, error))
        return false;
    const bl_rx_config *rx = &x->link.config.rx;
    s->monitor = monitor_open(&(monitor_subject){.options = o,
                                                 .command = "link",
                                                 .radio = s->radio,
                                                 .profile = &rx->profile,
                                                 .rx = x->link.rx,
                                                 .rx_config = rx},
                              error);
    return s->monitor != NULL;
}

static void explain(const link_end *x, const bl_rx_stats *stats)
{
    bl_finding findings[BL_MAX_FINDINGS];
    const int n_findings = bl_diagnose_command(&x->link.config.rx, stats, x->station.radio,
                                               cli_link.options, findings);
    for (int i = 0; i < n_findings; i++)
        cli_warn("%s", findings[i].message);
    if (isnan(x->link.first_up_s) && stats->n_frames_ok)
        cli_warn("the link never came up: %s",
                 2 * x->link.mac.n_foreign_frames > stats->n_frames_ok
                     ? "the frames that arrive are of another --name, or of no link"
                     : "frames arrive, but their sender does not answer ours. Check --tx-freq and "
                       "--tx-gain, and that it has no other partner");
}

static json_t *summarise_way(const link_end *x, const char *name, const bl_link_way *way,
                             double until_s)
{
    const double span_s = until_s - x->link.first_up_s;
    if (way->n_frames && way->n_bytes)
        bl_note(
            x->station.options,
            "%s: %ju bytes at %.2f Mbit/s, with %.1f%% of frames lost; last %s on %d stream(s), at "
            "an SINR of %.1f dB.",
            name, (uintmax_t)way->n_bytes, 8e-6 * (double)way->n_bytes / span_s,
            100 * (double)way->n_lost / (double)way->n_frames, bl_mcs_name(way->rate.mcs),
            way->rate.n_streams, way->sinr_db);
    return bl_link_way_fields(way, span_s);
}

static bool summarise(link_end *x)
{
    station *s = &x->station;
    const bl_link_mac *mac = &x->link.mac;
    bl_rx_stats stats;
    bl_link_station_finish(&x->link, &stats);
    bool complete = bl_traffic_finish(&s->traffic.streams) && !isnan(x->link.first_up_s);
    const bl_traffic_peer *peer = s->traffic.streams.peers;
    if (s->options->out && !peer->received && !peer->receiving && !peer->has_answered)
        cli_warn("no file came from the other end");
    complete &= !s->options->out || peer->received;
    json_t *out = summarise_way(x, "Out", &mac->out, x->link.out_until_s);
    json_t *in = summarise_way(x, "In", &mac->in, x->link.in_until_s);
    if (isfinite(mac->round_trip_s))
        bl_note(s->options, "A frame's round trip takes %.1f ms.", 1e3 * mac->round_trip_s);
    if (!complete && !cli_interrupted())
        explain(x, &stats);
    station_end(s, json_pack("{s:o, s:o, s:o, s:o, s:I, s:I, s:b}", "up_s",
                             bl_json_number(x->link.first_up_s, 6), "tx", out, "rx", in,
                             "round_trip_s", bl_json_number(mac->round_trip_s, 6), "frames_ok",
                             (json_int_t)stats.n_frames_ok, "frames_bad",
                             (json_int_t)stats.n_frames_bad, "complete", complete));
    return complete;
}

static int run(const bl_options *options, bl_error *error)
{
    link_end x = {0};
    bool ok = set_up(&x, options, error), passed = false;
    if (ok) {
        ok = station_run(&x.station, "link", NULL, error);
        passed = summarise(&x);
    }
    monitor_stop(x.station.monitor);
    bl_link_station_close(&x.link);
    return !station_close(&x.station, ok, error) ? EXIT_ERROR : passed ? EXIT_DONE : EXIT_NO_RESULT;
}

const cli_command cli_link = {
    .name = "link",
    .operands = "",
    .summary = "One end of a two-way link for files, IP and datagrams",
    .options = BL_RADIO_RX_KEYS BL_RADIO_TX_KEYS
    "tx-freq tx-channels signal-rate duration profile set name in out tun udp mcs streams "
    "combiner whitening cfo-range record events monitor seed quiet",
    .run = run,
};
