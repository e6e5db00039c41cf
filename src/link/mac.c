#include "link/mac.h"

#include "coding/checksum.h"
#include "core/numeric.h"

#include <string.h>

/* A frame's payload lasts this long at most. Longer ones save little overhead, and delay a ping. */
static const double longest_payload_s = 0.002;
enum {
    MIN_LONGEST_SYMBOLS = 64
}; /* at a low sample rate, the preamble must still be a small part */

/* Times, in such frames. */
enum {
    KEEPALIVE = 3,
    PROBE_INTERVAL = 25,
    SEEK_AFTER = 100,
    GO_BACK_AFTER = 100, /* only bytes that the peer had no room for are left to this */
    FIRST_ROUND_TRIP = 25,
    TIMEOUT_SPARE = 4,
    QUEUE = 2, /* one frame to send, and one more while the host wakes up */
};

static const double control_margin_db = 6;   /* for frames without data, which lose little by it */
static const double round_trip_gain = 0.125; /* as TCP's */

static bl_arq *stream_of(const bl_link_mac *m)
{
    return m->config.host.streams;
}

static void begin_pairing(bl_link_mac *m, double heard_s)
{
    memset(&m->now, 0, sizeof m->now);
    m->now.heard_s = heard_s;
    m->now.sent_s = m->now.probed_s = -INFINITY;
    m->now.rates = m->config.rates;
    m->now.rates.max_streams = 1;
    m->now.newest = m->now.acknowledged = UINT32_MAX;
    for (int i = 0; i < BL_MAX_STREAMS; i++)
        m->now.rates.sinr_db[i] = m->now.report_db[i] = NAN;
}

static int max_bytes(const bl_link_mac *m, bl_link_rate rate)
{
    const double n_symbols = floor(m->frame_s / m->config.symbol_s + 1e-6);
    const int n_bytes =
        (int)(n_symbols * m->config.n_cells * bl_link_rate_bits(rate) / 8) - BL_CRC32_BYTES - 2;
    return BL_CLAMP(n_bytes, 2 * BL_LINK_HEAD_BYTES, BL_MAX_PACKET_BYTES);
}

void bl_link_mac_init(bl_link_mac *m, const bl_link_config *config)
{
    *m = (bl_link_mac){.config = *config,
                       .frame_s = fmax(longest_payload_s, MIN_LONGEST_SYMBOLS * config->symbol_s),
                       .out.sinr_db = NAN,
                       .in.sinr_db = NAN,
                       .round_trip_s = NAN};
    bl_pairing_init(&m->pairing, config->seed);
    begin_pairing(m, -INFINITY);
    stream_of(m)->max_unsent = QUEUE * max_bytes(m, bl_link_rate_choose(&m->now.rates, 0));
}

static bool is_seeking(const bl_link_mac *m, double now_s)
{
    return now_s - m->now.heard_s > SEEK_AFTER * m->frame_s;
}

bool bl_link_mac_is_up(const bl_link_mac *m, double now_s)
{
    return m->now.is_confirmed && !is_seeking(m, now_s);
}

static void settle(bl_link_mac *m, uint32_t newest, uint64_t bitmap)
{
    for (int32_t age; (age = (int32_t)(newest - m->now.n_settled)) >= 0; m->now.n_settled++) {
        const int at = (int)(m->now.n_settled % BL_LINK_HISTORY);
        const bool ok = age < 64 && bitmap >> age & 1;
        if (!m->now.history[at].has_data)
            continue;
        bl_link_rate_learn(&m->now.rates, m->now.history[at].rate, ok);
        m->out.n_frames++;
        m->out.n_lost += !ok;
    }
    bl_arq_settle(stream_of(m), newest, bitmap);
}

static void take_acknowledgements(bl_link_mac *m, const bl_link_head *h, double now_s)
{
    bl_arq *stream = stream_of(m);
    const uint64_t n_acked = bl_arq_n_acked(stream);
    bl_arq_acknowledge(stream, h->ack);
    bl_arq_allow(stream, h->limit);
    m->out.n_bytes += bl_arq_n_acked(stream) - n_acked;
    const uint32_t age = m->now.n_sent - 1 - h->newest;
    if (!(h->bitmap & 1) || age >= BL_MIN(m->now.n_sent, BL_LINK_HISTORY))
        return;
    /* Also of a frame that had been given up: the timeout may have been too short. */
    if (h->newest != m->now.acknowledged) {
        const double round_trip_s = now_s - m->now.history[h->newest % BL_LINK_HISTORY].sent_s;
        /* Only data are answered at once. */
        if (m->now.history[h->newest % BL_LINK_HISTORY].has_data)
            m->round_trip_s += round_trip_gain * (round_trip_s - m->round_trip_s);
        m->round_trip_s = isnan(m->round_trip_s) ? round_trip_s : m->round_trip_s;
        m->now.acknowledged = h->newest;
        m->now.is_stalled = false;
    }
    settle(m, h->newest, h->bitmap);
}

static void take_head(bl_link_mac *m, const bl_link_head *h, const bl_frame *frame, double now_s)
{
    bl_arq *stream = stream_of(m);
    const uint32_t step = h->frame - m->now.newest;
    if ((int32_t)step <= 0) /* an echo, or a recording */
        return;
    m->in.n_frames += m->now.is_confirmed ? step : 1;
    m->in.n_lost += m->now.is_confirmed ? step - 1 : 0;
    m->now.bitmap = (step < 64 ? m->now.bitmap << step : 0) | 1;
    m->now.newest = h->frame;
    m->now.heard_s = now_s;
    m->now.is_confirmed = true;
    m->now.peer_has_file = h->has_file;
    m->now.peer_is_done = h->is_done;
    m->now.rates.max_streams = BL_MIN(m->config.rates.max_streams, h->n_antennas);
    memcpy(m->now.rates.sinr_db, h->sinr_db, sizeof h->sinr_db);
    take_acknowledgements(m, h, now_s);
    const uint64_t n_received = bl_arq_n_received(stream);
    for (int i = 0; i < h->n_segments; i++)
        bl_arq_receive(stream, &h->segments[i]);
    m->in.n_bytes += BL_MAX(bl_arq_n_received(stream), n_received) - n_received;
    if (h->n_segments || !m->in.rate.n_streams) {
        m->in.rate = (bl_link_rate){frame->packet.mcs, frame->mode.n_streams};
        m->now.owes_ack = true;
    }
    bl_arq_wake(&m->config.host);
}

/* A frame's header shows its sender's name in part, so that one whose payload fails still gives an
 * SINR. */
static bool has_tag(const bl_packet *packet, uint32_t name)
{
    return name && packet->user == (uint8_t)name && packet->transfer == (uint8_t)(name >> 8);
}

void bl_link_mac_receive(bl_link_mac *m, const bl_frame *frame, double now_s)
{
    bl_link_head head;
    if (frame->status == BL_FRAME_SKIPPED || frame->status == BL_FRAME_CUT_OFF)
        return;
    if (frame->status == BL_FRAME_OK) {
        const bool is_ours = bl_link_head_read(frame->packet.data, frame->packet.n_bytes, &head) &&
                             head.link == m->config.link;
        m->n_foreign_frames += !is_ours;
        const bl_sender sender =
            is_ours ? bl_pairing_hear(&m->pairing, is_seeking(m, now_s), &head) : BL_FROM_STRANGER;
        if (sender == BL_FROM_STRANGER)
            return;
        if (sender == BL_FROM_NEW_PEER) {
            begin_pairing(m, now_s);
            m->n_pairings++;
            bl_arq_restart(stream_of(m), 0);
            bl_arq_wake(&m->config.host);
            return;
        }
        take_head(m, &head, frame, now_s);
    }
    if (!has_tag(&frame->packet, m->pairing.names.to))
        return;
    bl_link_rate_measure(m->now.report_db, frame->mode.n_streams, frame->effective_sinr_db);
    m->in.sinr_db = m->now.report_db[BL_MAX(m->in.rate.n_streams, 1) - 1];
}

/* Frames that stay unanswered count as lost, and no more data go until some frame has got through.
 */
static void check_timeouts(bl_link_mac *m, double now_s)
{
    const double round_trip_s =
        isnan(m->round_trip_s) ? FIRST_ROUND_TRIP * m->frame_s : m->round_trip_s;
    const double timeout_s = 2 * round_trip_s + (KEEPALIVE + TIMEOUT_SPARE) * m->frame_s;
    while (m->now.n_settled != m->now.n_sent &&
           (m->now.n_sent - m->now.n_settled == BL_LINK_HISTORY ||
            now_s - m->now.history[m->now.n_settled % BL_LINK_HISTORY].sent_s > timeout_s)) {
        settle(m, m->now.n_settled, 0);
        m->now.is_stalled = true;
    }
    if (now_s - m->now.ticked_s >= m->frame_s && !m->now.is_stalled) {
        m->now.ticked_s = now_s;
        bl_arq_tick(stream_of(m), GO_BACK_AFTER + (int)(timeout_s / m->frame_s));
    }
    stream_of(m)->connected = bl_link_mac_is_up(m, now_s);
}

static void take_segments(bl_link_mac *m, bl_link_head *h, int n_bytes)
{
    int n_left = n_bytes - BL_LINK_HEAD_BYTES;
    while (h->n_segments < BL_LINK_MAX_SEGMENTS && n_left > BL_LINK_SEGMENT_BYTES &&
           bl_arq_has_unsent(stream_of(m))) {
        const bl_segment segment =
            bl_arq_take(stream_of(m), n_left - BL_LINK_SEGMENT_BYTES, h->frame);
        h->segments[h->n_segments++] = segment;
        n_left -= BL_LINK_SEGMENT_BYTES + segment.n_bytes;
    }
}

static bl_link_head make_head(const bl_link_mac *m, double now_s)
{
    const bl_arq *stream = stream_of(m);
    bl_link_head h = {.link = m->config.link,
                      .names = m->pairing.names,
                      .is_seeking = is_seeking(m, now_s),
                      .has_file = m->config.has_file,
                      .is_done = m->is_done,
                      .n_antennas = m->config.n_antennas,
                      .frame = m->now.n_sent,
                      .newest = m->now.newest,
                      .bitmap = m->now.bitmap,
                      .ack = (uint32_t)bl_arq_n_received(stream),
                      .limit = (uint32_t)bl_arq_receive_limit(stream)};
    memcpy(h.sinr_db, m->now.report_db, sizeof h.sinr_db);
    return h;
}

/* Returns the streams of a frame that is due to measure them, or 0. The count in use needs none. */
static int due_probe(bl_link_mac *m, double now_s, bool has_data)
{
    bl_link_rates *rates = &m->now.rates;
    const bool is_known = !isnan(rates->sinr_db[rates->max_streams - 1]);
    if (now_s - m->now.probed_s < (is_known ? PROBE_INTERVAL : 1) * m->frame_s)
        return 0;
    m->now.probed_s = now_s;
    const int n_streams = bl_link_rate_probe(rates);
    return has_data && n_streams == bl_link_rate_choose(rates, 0).n_streams ? 0 : n_streams;
}

bool bl_link_mac_next(bl_link_mac *m, double now_s, bl_packet *packet, bl_mode *mode)
{
    check_timeouts(m, now_s);
    const bool flows = bl_link_mac_is_up(m, now_s) && !m->now.is_stalled;
    const bool has_backlog = flows && bl_arq_has_unsent(stream_of(m));
    const int n_probed = flows ? due_probe(m, now_s, has_backlog) : 0;
    const bool has_data = has_backlog && !n_probed;
    if (!has_data && !n_probed && !m->now.owes_ack &&
        now_s - m->now.sent_s < KEEPALIVE * m->frame_s)
        return false;
    const bl_link_rate best = bl_link_rate_choose(&m->now.rates, 0);
    bl_link_rate rate = has_data ? best : bl_link_rate_choose(&m->now.rates, control_margin_db);
    if (!flows || n_probed ||
        (!has_data && rate.mcs == (bl_mcs)__builtin_ctz(m->now.rates.allowed)))
        rate = (bl_link_rate){BL_MCS_BPSK_1_2, BL_MAX(n_probed, 1)};
    bl_link_head head = make_head(m, now_s);
    if (has_data)
        take_segments(m, &head, max_bytes(m, rate));
    m->out.rate = best;
    m->out.sinr_db = m->now.rates.sinr_db[best.n_streams - 1];
    stream_of(m)->max_unsent = QUEUE * max_bytes(m, best);
    const int at = (int)(m->now.n_sent++ % BL_LINK_HISTORY);
    m->now.history[at].sent_s = m->now.sent_s = now_s;
    m->now.history[at].rate = rate;
    m->now.history[at].has_data = has_data;
    m->now.owes_ack &= n_probed > 0;
    *packet = (bl_packet){.data = m->packet,
                          .n_bytes = bl_link_head_write(&head, m->packet),
                          .mcs = rate.mcs,
                          .sequence = head.frame,
                          .user = (uint8_t)head.names.from,
                          .transfer = (uint8_t)(head.names.from >> 8)};
    *mode = (bl_mode){.code = BL_FEC_LDPC, .n_streams = rate.n_streams};
    return true;
}
