#include "air/scheduler.h"

#include "core/error.h"
#include "core/thread.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static const double max_time_s = 1e5; /* doubles then still hold a carrier's phase */

static const double max_set_up_s = 0.5;

/* A node counts the buffer on its own clock, which is off by far less than 1%. */
static const double buffer_margin = 1.01;

bool bl_air_scheduler_init(bl_air_scheduler *s, const bl_air_scenario *scenario, bl_error *error)
{
    *s = (bl_air_scheduler){.scenario = scenario,
                            .medium = bl_medium_create(scenario, error),
                            .end_s = scenario->duration_s ? BL_MIN(scenario->duration_s, max_time_s)
                                                          : max_time_s};
    return s->medium != NULL;
}

void bl_air_scheduler_free(bl_air_scheduler *s)
{
    bl_medium_destroy(s->medium);
    s->medium = NULL;
}

static double wall_time_s(const bl_air_scheduler *s)
{
    return s->started ? bl_now_s() - s->start_wall_s : 0;
}

static uint64_t block_at(const bl_air_scheduler *s, int node, double time_s)
{
    return bl_round_up((uint64_t)ceil(bl_medium_index(s->medium, node, BL_MAX(time_s, 0))),
                       BL_AIR_BLOCK);
}

static int named_node(const bl_air_scheduler *s, const char *name, bl_error *error)
{
    const int node = bl_air_find_node(s->scenario, name);
    if (node >= 0 && !s->scenario->nodes[node].is_interferer)
        return node;
    bl_error_set(error, "the air has no node '%s'", name);
    return -1;
}

static bool describe(const bl_air_scheduler *s, const char *name, bl_air_reply *reply,
                     bl_error *error)
{
    if (*name) {
        const int node = named_node(s, name, error);
        if (node >= 0)
            memcpy(reply->node, &s->scenario->nodes[node], sizeof reply->node);
        return node >= 0;
    }
    bl_air_node most = {0};
    for (const bl_air_node *n = s->scenario->nodes; n < s->scenario->nodes + s->scenario->n_nodes;
         n++) {
        most.rx.n_antennas = BL_MAX(most.rx.n_antennas, n->rx.n_antennas);
        most.tx.n_antennas = BL_MAX(most.tx.n_antennas, n->tx.n_antennas);
    }
    memcpy(reply->node, &most, sizeof reply->node);
    return true;
}

static bool fits(const bl_air_node *node, const bl_air_request *r)
{
    return !node->is_interferer && node->rx.n_antennas >= abs(r->n_rx) &&
           node->tx.n_antennas >= abs(r->n_tx);
}

/* A receiver is no use on a node that no link reaches, nor a transmitter where none leaves. */
static int usefulness(const bl_air_scheduler *s, int node, const bl_air_request *r)
{
    bool has_inbound = false, has_outbound = false;
    for (const bl_air_link *l = s->scenario->links; l < s->scenario->links + s->scenario->n_links;
         l++) {
        has_inbound |= l->to == node;
        has_outbound |= l->from == node;
    }
    return (has_inbound == (r->n_rx != 0)) + (has_outbound == (r->n_tx != 0));
}

static int choose_node(const bl_air_scheduler *s, const bl_air_request *r, bl_error *error)
{
    if (*r->node) {
        const int node = named_node(s, r->node, error);
        if (node < 0 || (!s->members[node].joined && fits(&s->scenario->nodes[node], r)))
            return node;
        const bl_air_node *n = &s->scenario->nodes[node];
        if (s->members[node].joined)
            bl_error_set(error, "node %s is in use", n->name);
        else
            bl_error_set(error, "node %s has only %d receiving and %d transmitting antennas",
                         n->name, n->rx.n_antennas, n->tx.n_antennas);
        return -1;
    }
    int best = -1;
    for (int node = 0; node < s->scenario->n_nodes; node++)
        if (!s->members[node].joined && fits(&s->scenario->nodes[node], r) &&
            (best < 0 || usefulness(s, node, r) > usefulness(s, best, r)))
            best = node;
    if (best < 0)
        bl_error_set(error, "no free node has %d receiving and %d transmitting antennas",
                     abs(r->n_rx), abs(r->n_tx));
    return best;
}

bool bl_air_scheduler_awaits(const bl_air_scheduler *s, int node)
{
    const bl_air_node *n = &s->scenario->nodes[node];
    return !s->alone && n->wait && !n->is_interferer && !s->members[node].has_joined;
}

bool bl_air_scheduler_has_ended(const bl_air_scheduler *s)
{
    return (s->scenario->paced ? wall_time_s(s) : s->time_s) >= s->end_s;
}

/* The wall clock also gives the nodes a moment to set up and ask for their first samples, as a
 * device does, which streams only once it is told to. */
static void start_if_complete(bl_air_scheduler *s)
{
    bool all_ready = true;
    for (int i = 0; !s->started && i < s->scenario->n_nodes; i++) {
        if (bl_air_scheduler_awaits(s, i))
            return;
        all_ready &= !s->members[i].joined || s->members[i].streams;
    }
    if (s->started ||
        (s->scenario->paced && !all_ready && bl_now_s() < s->joined_wall_s + max_set_up_s))
        return;
    s->start_wall_s = bl_now_s();
    s->started = true;
}

static void end_if_quiet(bl_air_scheduler *s)
{
    bool any_sent = false;
    for (const bl_air_member *m = s->members; m < s->members + s->scenario->n_nodes; m++) {
        if (m->joined && m->n_tx)
            return;
        any_sent |= m->n_tx > 0;
    }
    /* Long enough for the farthest path, and past all that a receiver can have had. */
    if (s->end_when_quiet && s->started && any_sent)
        s->end_s = BL_MIN(s->end_s, s->last_sent_s + 1e-3 + 0x1p13 / s->scenario->rate_hz);
}

static bool join(bl_air_scheduler *s, int *node, const bl_air_request *r, bl_air_reply *reply,
                 bl_error *error)
{
    const double air_rate_hz = s->scenario->rate_hz,
                 rate_hz = r->rate_hz ? r->rate_hz : air_rate_hz;
    if (!(rate_hz <= air_rate_hz * BL_AIR_MAX_RATE_RATIO &&
          rate_hz * BL_AIR_MAX_RATE_RATIO >= air_rate_hz))
        return bl_fail(error, "a rate of %g is more than a factor of %d from the scenario's, %g",
                       rate_hz, BL_AIR_MAX_RATE_RATIO, air_rate_hz);
    const int chosen = choose_node(s, r, error);
    if (chosen < 0)
        return false;
    const bl_air_node *n = &s->scenario->nodes[chosen];
    const int n_rx = r->n_rx < 0 ? n->rx.n_antennas : r->n_rx,
              n_tx = r->n_tx < 0 ? n->tx.n_antennas : r->n_tx;
    if (!bl_medium_start(s->medium, chosen, rate_hz, n_rx, n_tx, error))
        return false;
    bl_air_member *m = &s->members[chosen];
    double now_s = s->scenario->paced ? wall_time_s(s) : s->started ? s->time_s : 0;
    if (n_tx)
        now_s = BL_MAX(
            now_s, bl_medium_time_s(s->medium, chosen, (double)bl_medium_sent(s->medium, chosen)));
    *m = (bl_air_member){true, true, n_rx, n_tx, rate_hz, now_s, block_at(s, chosen, now_s), false};
    *node = chosen;
    memcpy(reply->node, n, sizeof reply->node);
    reply->phase_noise_deg = (float)n->phase_noise_deg;
    reply->adc_bits = n->adc_bits;
    reply->index = m->rx_index;
    s->joined_wall_s = bl_now_s();
    start_if_complete(s);
    end_if_quiet(s);
    return true;
}

void bl_air_scheduler_leave(bl_air_scheduler *s, int node)
{
    bl_air_member *leaving = &s->members[node];
    leaving->joined = false;
    if (leaving->n_tx)
        s->last_sent_s = BL_MAX(s->last_sent_s, leaving->now_s);
    end_if_quiet(s);
}

/* Declares that the node has reached time_s, and returns whether the rest of the air has too. */
static bool advance_to(bl_air_scheduler *s, int node, double time_s, bool receiving)
{
    const double window_s = bl_air_window_s(s->scenario->rate_hz);
    s->members[node].now_s = BL_MAX(s->members[node].now_s, time_s);
    if (!s->started || (s->scenario->paced && wall_time_s(s) < time_s))
        return false;
    for (int i = 0; !s->scenario->paced && i < s->scenario->n_nodes; i++) {
        const bl_air_member *other = &s->members[i];
        if (i == node || !other->joined)
            continue;
        const double slack_s = (BL_AIR_LATENCY - BL_AIR_LOOKAHEAD) / other->rate_hz;
        if ((receiving && other->n_tx && other->now_s + slack_s < time_s) ||
            (other->n_rx &&
             bl_medium_time_s(s->medium, i, (double)other->rx_index) < time_s - window_s))
            return false;
    }
    s->time_s = BL_MAX(s->time_s, time_s);
    return true;
}

static bl_air_status read_samples(bl_air_scheduler *s, int node, int n_wanted, bl_air_reply *reply,
                                  bl_cf32 *samples, bl_error *error)
{
    bl_air_member *m = &s->members[node];
    if (s->scenario->paced && bl_medium_time_s(s->medium, node, (double)m->rx_index) <
                                  wall_time_s(s) - bl_air_window_s(s->scenario->rate_hz))
        m->rx_index = block_at(s, node, wall_time_s(s));
    const uint64_t end = block_at(s, node, s->end_s);
    if (m->rx_index >= end)
        return BL_AIR_ENDED;
    const int n = (int)BL_MIN(bl_round_up(n_wanted, BL_AIR_BLOCK), end - m->rx_index);
    if (!advance_to(s, node, bl_medium_time_s(s->medium, node, (double)(m->rx_index + n)), true))
        return BL_AIR_NOT_YET;
    if (!bl_medium_receive(s->medium, node, m->rx_index, samples, n, error))
        return BL_AIR_FAILED;
    reply->index = m->rx_index;
    reply->n_samples = n;
    m->rx_index += n;
    return BL_AIR_OK;
}

static bl_air_status write_samples(bl_air_scheduler *s, int node, const bl_air_request *r,
                                   bl_air_reply *reply, const bl_cf32 *samples, bl_error *error)
{
    const bl_air_member *m = &s->members[node];
    const double now_s = s->scenario->paced ? wall_time_s(s) : m->now_s;
    const double at_s = bl_medium_time_s(s->medium, node, (double)r->index);
    reply->index = (uint64_t)llround(bl_medium_index(s->medium, node, now_s));
    if (r->index < reply->index + BL_AIR_LATENCY || r->index < bl_medium_sent(s->medium, node))
        return BL_AIR_LATE;
    if (at_s >= s->end_s)
        return BL_AIR_ENDED;
    if (at_s > BL_MAX(now_s, m->now_s) + buffer_margin * bl_air_buffer_s(s->scenario->rate_hz)) {
        bl_error_set(error, "a node wrote too far ahead of its time");
        return BL_AIR_FAILED;
    }
    bl_medium_transmit(s->medium, node, r->index, samples, r->n_samples);
    s->last_sent_s = BL_MAX(s->last_sent_s, at_s + r->n_samples / m->rate_hz);
    return BL_AIR_OK;
}

static bl_air_status wait_until(bl_air_scheduler *s, int node, const bl_air_request *r,
                                bl_air_reply *reply)
{
    bl_air_member *m = &s->members[node];
    const double time_s = BL_MIN(bl_medium_time_s(s->medium, node, (double)r->index), s->end_s);
    /* Like a device, a receiver that is not read holds only so much. */
    const uint64_t oldest =
        r->verb == BL_AIR_SKIP
            ? r->index / BL_AIR_BLOCK * BL_AIR_BLOCK
            : block_at(s, node, time_s - bl_air_window_s(s->scenario->rate_hz) / 2);
    m->rx_index = BL_MAX(m->rx_index, oldest);
    if (!advance_to(s, node, time_s, false))
        return BL_AIR_NOT_YET;
    reply->index =
        s->scenario->paced ? (uint64_t)bl_medium_index(s->medium, node, wall_time_s(s)) : r->index;
    return time_s < s->end_s ? BL_AIR_OK : BL_AIR_ENDED;
}

static bool is_well_formed(const bl_air_scheduler *s, int node, const bl_air_request *r)
{
    const bool joins = r->verb == BL_AIR_DESCRIBE || r->verb == BL_AIR_JOIN;
    if (r->verb > BL_AIR_SKIP || joins != (node < 0) || !memchr(r->node, 0, sizeof r->node) ||
        r->n_rx < -1 || r->n_tx < -1 || r->index > 1ull << 52 ||
        !(r->rx_freq_hz >= 0 && r->rx_freq_hz <= 1e12 && r->tx_freq_hz >= 0 &&
          r->tx_freq_hz <= 1e12))
        return false;
    if (r->verb != BL_AIR_READ && r->verb != BL_AIR_WRITE)
        return true;
    const bl_air_member *m = &s->members[node];
    return r->n_samples > 0 && r->n_samples <= BL_AIR_MAX_SAMPLES &&
           (r->verb == BL_AIR_READ ? m->n_rx : m->n_tx);
}

static bl_air_status serve(bl_air_scheduler *s, int *node, const bl_air_request *r,
                           bl_air_reply *reply, bl_cf32 *samples, bl_error *error)
{
    if (!is_well_formed(s, *node, r)) {
        bl_error_set(error, "the air got a malformed request");
        return BL_AIR_FAILED;
    }
    if (r->verb == BL_AIR_DESCRIBE)
        return describe(s, r->node, reply, error) ? BL_AIR_OK : BL_AIR_FAILED;
    if (r->verb == BL_AIR_JOIN && !join(s, node, r, reply, error))
        return BL_AIR_FAILED;
    s->members[*node].streams |= r->verb != BL_AIR_JOIN;
    start_if_complete(s);
    const double freq_hz = s->scenario->freq_hz;
    bl_medium_tune(s->medium, *node, r->rx_freq_hz ? r->rx_freq_hz : freq_hz,
                   r->tx_freq_hz ? r->tx_freq_hz : freq_hz);
    if (r->verb == BL_AIR_READ)
        return read_samples(s, *node, r->n_samples, reply, samples, error);
    if (r->verb == BL_AIR_WRITE)
        return write_samples(s, *node, r, reply, samples, error);
    return r->verb == BL_AIR_JOIN ? BL_AIR_OK : wait_until(s, *node, r, reply);
}

void bl_air_scheduler_answer(bl_air_scheduler *s, int *node, const bl_air_request *request,
                             bl_air_reply *reply, bl_cf32 *samples)
{
    bl_error error;
    memset(reply, 0, sizeof *reply);
    reply->magic = BL_AIR_MAGIC;
    reply->rate_hz = s->scenario->rate_hz;
    reply->freq_hz = s->scenario->freq_hz;
    reply->paced = s->scenario->paced;
    reply->status = serve(s, node, request, reply, samples, &error);
    if (reply->status == BL_AIR_FAILED)
        snprintf(reply->message, sizeof reply->message, "%.247s", error.message);
}
