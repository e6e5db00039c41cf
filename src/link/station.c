#include "link/station.h"

#include "coding/checksum.h"
#include "core/numeric.h"
#include "core/thread.h"
#include "pipeline/owner.h"
#include "radio/driver.h"
#include "waveform/ofdm/format.h"
#include "waveform/profile.h"

#include <string.h>
#include <unistd.h>

enum { BLOCK_SAMPLES = 2048 };

static const double report_interval_s = 0.1;

/*
 * Against a clock that does not wait: a frame is planned this long before the transmitter falls
 * idle, since decoding holds the thread up, and starts this long after the earliest time, since
 * making it takes some too.
 */
static const double plan_ahead_s = 0.001, making_s = 0.0003;

/* In the MAC's frames: an end that is done stays to acknowledge, for longer if its peer has not
 * said so too. */
enum { LINGER = 10, LINGER_ALONE = 500 };

static double now_s(const bl_link_station *s)
{
    return (double)s->config.node->n_samples / s->config.rx.rate_hz;
}

static void on_frame(void *context, const bl_frame *frame)
{
    bl_link_station *s = context;
    const uint64_t n_out = s->mac.out.n_bytes, n_in = s->mac.in.n_bytes;
    bl_radio_note_frame(s->config.node->radio, frame->sample, frame->n_samples);
    bl_link_mac_receive(&s->mac, frame, now_s(s));
    s->out_until_s = s->mac.out.n_bytes > n_out ? now_s(s) : s->out_until_s;
    s->in_until_s = s->mac.in.n_bytes > n_in ? now_s(s) : s->in_until_s;
    if (s->config.on_frame)
        s->config.on_frame(s->config.context, frame);
}

static bl_link_way since(bl_link_way now, const bl_link_way *before)
{
    now.n_bytes -= before->n_bytes;
    now.n_frames -= before->n_frames;
    now.n_lost -= before->n_lost;
    return now;
}

static void report(bl_link_station *s)
{
    const bl_link_mac *m = &s->mac;
    bl_link_event e = {.time_s = now_s(s),
                       .round_trip_s = m->round_trip_s,
                       .is_up = bl_link_mac_is_up(m, now_s(s))};
    if (e.is_up != s->reported.is_up) {
        e.kind = !e.is_up                                          ? BL_LINK_DOWN
                 : s->n_pairings && s->n_pairings != m->n_pairings ? BL_LINK_RESTARTED
                                                                   : BL_LINK_UP;
        s->n_pairings = m->n_pairings;
        s->reported.is_up = e.is_up;
        s->first_up_s = isnan(s->first_up_s) ? e.time_s : s->first_up_s;
        bl_node_emit(s->config.node, &e);
    }
    if (e.time_s - s->reported.time_s < report_interval_s)
        return;
    e.kind = BL_LINK_REPORT;
    e.span_s = e.time_s - s->reported.time_s;
    e.out = since(m->out, &s->reported.out);
    e.in = since(m->in, &s->reported.in);
    bl_node_emit(s->config.node, &e);
    s->reported = (bl_link_event){.time_s = e.time_s, .is_up = e.is_up, .out = m->out, .in = m->in};
}

static bool files_are_settled(const bl_link_station *s)
{
    const bl_traffic_peer *peer = s->config.traffic->peers;
    const bl_arq *stream = s->config.traffic->streams;
    return s->config.ends_with_files && s->mac.now.is_confirmed && !bl_arq_awaits_host(stream) &&
           (!s->mac.config.has_file || peer->sending >= BL_FILE_SENT) &&
           (!s->mac.now.peer_has_file || peer->has_answered);
}

/* The peer knows all once it has acknowledged our verdict, or says that it is done. If it has left,
 * it cannot. */
static void check_end(bl_link_station *s)
{
    bl_link_mac *m = &s->mac;
    const double t = now_s(s);
    m->is_done = files_are_settled(s);
    s->done_s = !m->is_done ? NAN : isnan(s->done_s) ? t : s->done_s;
    s->peer_done_s = !m->is_done || !m->now.peer_is_done ? NAN
                     : isnan(s->peer_done_s)             ? t
                                                         : s->peer_done_s;
    const int n_lingering = LINGER_ALONE * (bl_arq_n_queued(s->config.traffic->streams) ? 10 : 1);
    s->stop = t - s->peer_done_s > LINGER * m->frame_s || t - s->done_s > n_lingering * m->frame_s;
}

static bool transmit(bl_link_station *s, bl_error *error)
{
    bl_node *node = s->config.node;
    const double rate_hz = s->config.rx.rate_hz, is_hurried = node->handed_over;
    for (;;) {
        uint64_t earliest = 0;
        bl_packet packet;
        bl_mode mode;
        if (!bl_radio_earliest(node->radio, &earliest, error))
            return false;
        earliest += (uint64_t)(is_hurried * making_s * rate_hz);
        if (s->free_from >
            earliest + BLOCK_SAMPLES + (uint64_t)(is_hurried * plan_ahead_s * rate_hz))
            return true;
        if (!node->handed_over && !bl_traffic_fill(s->config.traffic, error))
            return false;
        if (!bl_link_mac_next(&s->mac, now_s(s), &packet, &mode))
            return true;
        if (node->handed_over)
            bl_traffic_fill(s->config.traffic, NULL);
        const bl_cf32 *antennas[BL_MAX_ANTENNAS];
        size_t n_samples = 0;
        const int n_antennas = bl_tx_set_mode(s->tx, &mode, error);
        if (!n_antennas || !bl_tx_array_frames(s->tx, &packet, 1, antennas, &n_samples, error) ||
            !bl_radio_earliest(node->radio, &earliest, error))
            return false;
        const uint64_t at_sample =
            BL_MAX(s->free_from, earliest + (uint64_t)(is_hurried * making_s * rate_hz));
        s->free_from = at_sample + n_samples + bl_radio_least_gap(node->radio);
        if (!bl_node_send(node, antennas, n_antennas, n_samples, at_sample, error))
            return false;
    }
}

bool bl_link_station_pull(void *station, size_t max_samples, bl_radio_block *block, bl_error *error)
{
    bl_link_station *s = station;
    bl_node *node = s->config.node;
    if (!bl_rx_pull(s->rx, node->radio, BL_MIN(max_samples, BLOCK_SAMPLES), block, error))
        return false;
    bl_node_count(node, block);
    report(s);
    check_end(s);
    /* A radio knows its time only once it has streamed for a moment. */
    return block->ended || node->n_samples <= BLOCK_SAMPLES || transmit(s, error);
}

bool bl_link_station_hand_over(void *station)
{
    const bl_link_station *s = station;
    bl_traffic_hand_over(s->config.traffic, &s->config.node->wakeup);
    return true;
}

static bool find_rates(const bl_link_station *s, bl_link_rates *rates, bl_error *error)
{
    const bl_link_station_config *c = &s->config;
    const int n_outputs = bl_radio_get_info(c->node->radio)->n_tx_channels;
    if (c->n_streams > n_outputs)
        return bl_fail(error, "%d streams need as many outputs, and there are %d", c->n_streams,
                       n_outputs);
    *rates = (bl_link_rates){.min_streams = BL_MAX(c->n_streams, 1),
                             .max_streams =
                                 c->n_streams ? c->n_streams : BL_MIN(n_outputs, BL_MAX_STREAMS)};
    while (!bl_tx_set_mode(s->tx, &(bl_mode){.code = BL_FEC_LDPC, .n_streams = rates->max_streams},
                           error))
        if (--rates->max_streams < rates->min_streams)
            return false;
    for (int mcs = 0; mcs < BL_N_MCS; mcs++)
        rates->allowed |=
            (unsigned)(c->mcs < 0 ? bl_profile_has_mcs(&c->rx.profile, mcs) : mcs == c->mcs) << mcs;
    return true;
}

bool bl_link_station_open(bl_link_station *s, bl_arena *arena, const bl_link_station_config *config,
                          bl_error *error)
{
    *s = (bl_link_station){.config = *config, .first_up_s = NAN, .done_s = NAN, .peer_done_s = NAN};
    bl_link_station_config *c = &s->config;
    c->rx.on_frame = on_frame;
    c->rx.context = s;
    c->node->stop = &s->stop;
    const bl_format *f = bl_ofdm_format(arena, &c->rx.profile);
    if (!bl_arena_check(arena, error) || !(s->tx = bl_tx_create(&c->rx.profile, error)) ||
        !bl_tx_set_edge(s->tx, -1, error))
        return false;
    const double slots_per_symbol =
        f->dense_pilots ? BL_PILOT_SPACING / (BL_PILOT_SPACING - 1.0) : 1;
    bl_link_config mac = {.link =
                              c->name ? bl_crc32(0, (const uint8_t *)c->name, strlen(c->name)) : 0,
                          .n_antennas = c->rx.n_antennas,
                          .symbol_s = slots_per_symbol * (f->n_fft + f->n_prefix) / c->rx.rate_hz,
                          .n_cells = f->n_used - f->n_pilots,
                          .has_file = c->traffic->in >= 0,
                          .host = bl_traffic_host(c->traffic)};
    if (getentropy(&mac.seed, sizeof mac.seed) != 0)
        mac.seed = (uint64_t)(bl_now_s() * 1e9) ^ (uint64_t)getpid() << 40;
    if (!find_rates(s, &mac.rates, error))
        return false;
    bl_link_mac_init(&s->mac, &mac);
    bl_node_init_bursts(c->node, arena, 2 * (size_t)bl_format_length(f, f->max_symbols));
    bl_node_init_events(c->node, arena, sizeof(bl_link_event), c->on_event, c->context);
    return bl_arena_check(arena, error) &&
           (s->rx = bl_pipeline_create(&c->rx, !c->no_whitening, error));
}

void bl_link_station_finish(bl_link_station *s, bl_rx_stats *stats)
{
    bl_rx_finish(s->rx, stats);
}

void bl_link_station_close(bl_link_station *s)
{
    bl_rx_destroy(s->rx);
    bl_tx_destroy(s->tx);
}
