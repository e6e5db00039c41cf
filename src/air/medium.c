/* The virtual air's propagation; see medium.h. */
#include "air/medium.h"

#include "core/error.h"
#include "core/samples.h"
#include "kernels/resampler.h"

#include <string.h>

static const double light_mps = 299792458, max_distance_m = 3e5, max_drift_ppm = 200;

enum { MAX_CATCH_UP_SAMPLES = 1 << 24 };
enum { HISTORY = 2 * BL_AIR_BLOCK }; /* of an interferer: covers a channel's delay and the filter */

typedef struct {
    double rate_hz, rx_freq_hz, tx_freq_hz;
    int n_rx, n_tx;
    bl_arena rx_arena, tx_arena;
    bl_samples tx_history; /* what it has sent */
    bool *active;          /* for each block of that: is it more than silence? */
    uint64_t n_sent;
} station;

/* From one transmitting antenna to all of the receiver's. */
typedef struct {
    bl_multipath multipath;
    uint64_t next_index;
    int n_tail; /* samples until its echoes have died */
} path;

typedef struct {
    path *paths;
    bl_resampler narrow; /* for a transmitter at a higher rate than the receiver's */
    double narrow_step;
    bl_interferer interferer;
    bl_cf32 *generated;  /* HISTORY samples, the block, and as many ahead */
    uint64_t next_index; /* of the interferer */
} connection;

struct bl_medium {
    bl_arena arena;
    const bl_air_scenario *scenario;
    station *stations;
    connection *connections;
    bl_resampler filter;
};

/*
 * Empirical. Longer spans let the nodes' processes run further apart before one must wait, and cost
 * memory for each transmitter's history.
 */
enum { MIN_SPAN_SAMPLES = 1 << 16 };
static const double min_window_s = 0.05, min_buffer_s = 0.06;

double bl_air_window_s(double rate_hz)
{
    return BL_MAX(MIN_SPAN_SAMPLES / rate_hz, min_window_s);
}

double bl_air_buffer_s(double rate_hz)
{
    return BL_MAX(MIN_SPAN_SAMPLES / rate_hz, min_buffer_s);
}

bl_medium *bl_medium_create(const bl_air_scenario *scenario, bl_error *error)
{
    bl_medium *m = bl_arena_object(sizeof *m, error);
    if (!m)
        return NULL;
    m->scenario = scenario;
    m->stations = BL_NEW(&m->arena, station, scenario->n_nodes);
    m->connections = BL_NEW(&m->arena, connection, scenario->n_links);
    bl_resampler_init(&m->filter, &m->arena, 0, 1);
    if (bl_arena_check(&m->arena, error))
        return m;
    bl_arena_free(&m->arena);
    return NULL;
}

void bl_medium_destroy(bl_medium *m)
{
    if (!m)
        return;
    for (station *s = m->stations; s < m->stations + m->scenario->n_nodes; s++) {
        bl_samples_unmap(&s->tx_history);
        bl_arena_free(&s->rx_arena);
        bl_arena_free(&s->tx_arena);
    }
    bl_arena_free(&m->arena);
}

/* How far a node's clock has run ahead of the air's. One crystal drives carrier and samples. */
static double clock_lead_s(const bl_air_node *node, double time_s)
{
    const double drift = node->drift_ppm_per_s;
    const double drifting_s = drift ? BL_MIN(time_s, max_drift_ppm / fabs(drift)) : 0;
    return 1e-6 * (node->ppm * time_s + drift * drifting_s * (time_s - drifting_s / 2));
}

double bl_medium_index(const bl_medium *m, int node, double time_s)
{
    return (time_s + clock_lead_s(&m->scenario->nodes[node], time_s)) * m->stations[node].rate_hz;
}

double bl_medium_time_s(const bl_medium *m, int node, double index)
{
    const double local_s = index / m->stations[node].rate_hz;
    double time_s = local_s;
    for (int i = 0; i < 4; i++) /* each round gains a factor of 2500 or more */
        time_s = local_s - clock_lead_s(&m->scenario->nodes[node], time_s);
    return time_s;
}

static int n_elements(const bl_air_node *node, const bl_air_chain *chain)
{
    return bl_ceil_div(chain->n_antennas, node->n_subarrays);
}

/* Subarrays stand so far apart that the phase between them is as good as random. */
static double steering_turns(const bl_air_node *node, const bl_air_chain *chain, int antenna,
                             double degrees, uint64_t seed)
{
    const int subarray = antenna / n_elements(node, chain), s = antenna % n_elements(node, chain);
    bl_random random = bl_random_stream(seed, subarray);
    return s * node->spacing_wavelengths * sin(degrees * BL_PI / 180) +
           (subarray ? bl_random_uniform(&random, 0, 1) : 0);
}

static bl_cf32 cable_gain(const bl_air_link *link, int output, int input)
{
    if (link->wired[output] >> input & 1)
        return 1;
    if (isnan(link->crosstalk_db))
        return 0;
    bl_random random = bl_random_stream(link->seed, 200 + output * BL_MAX_ANTENNAS + input);
    return (float)sqrt(bl_from_db(link->crosstalk_db)) *
           bl_phasor(bl_random_uniform(&random, 0, 1));
}

/* The direct path's gains from one transmitting antenna. */
static void steer_direct_path(const bl_air_scenario *scenario, const bl_air_link *link, int output,
                              bl_cf32 *direct)
{
    const bl_air_node *from = &scenario->nodes[link->from], *to = &scenario->nodes[link->to];
    bl_random at_sender = bl_random_stream(link->seed, 100 + output);
    bl_random at_receiver = bl_random_stream(link->seed, 99);
    const double leaving =
        isnan(link->departure_deg)
            ? bl_random_uniform(&at_sender, 0, 1)
            : steering_turns(from, &from->tx, output, link->departure_deg, link->seed + 1);
    for (int a = 0; a < to->rx.n_antennas; a++) {
        const double arriving =
            isnan(link->direction_deg)
                ? bl_random_uniform(&at_receiver, 0, 1)
                : steering_turns(to, &to->rx, a, link->direction_deg, link->seed + 2);
        direct[a] = *link->cables ? cable_gain(link, output, a) : bl_phasor(leaving + arriving);
    }
}

static void connect_link(bl_medium *m, int index)
{
    const bl_air_link *link = &m->scenario->links[index];
    const bl_air_node *from = &m->scenario->nodes[link->from], *to = &m->scenario->nodes[link->to];
    station *receiver = &m->stations[link->to];
    bl_arena *arena = &receiver->rx_arena;
    connection *c = &m->connections[index];
    *c = (connection){.paths = BL_NEW(arena, path, from->tx.n_antennas)};
    if (from->is_interferer) {
        c->generated = BL_NEW(arena, bl_cf32, 2 * HISTORY + BL_AIR_BLOCK);
        bl_interferer_init(&c->interferer, arena, from->kind, from->band_share, from->sweep_samples,
                           bl_random_stream(from->seed, 1));
        if (!arena->failed)
            bl_interferer_run(&c->interferer, c->generated + BL_AIR_BLOCK, 2 * HISTORY);
    }
    bl_geometry line = {.n_elements = n_elements(to, &to->rx)};
    for (int s = 0; s < line.n_elements; s++)
        line.x[s] = s * to->spacing_wavelengths;
    bl_clusters_config clusters = bl_air_link_clusters(link);
    clusters.geometry = &line;
    const double k = isnan(link->rician_k_db) ? 0 : bl_from_db(link->rician_k_db);
    for (int output = 0; !arena->failed && output < from->tx.n_antennas; output++) {
        bl_cf32 direct[BL_MAX_ANTENNAS];
        steer_direct_path(m->scenario, link, output, direct);
        const bl_multipath_config config = {
            .fading = link->fading,
            .tau_samples = link->tau_samples * receiver->rate_hz / m->scenario->rate_hz,
            .doppler_cycles = link->doppler_hz / receiver->rate_hz,
            .direct = direct,
            .direct_share = link->fading == BL_FADING_NONE ? 1 : k / (1 + k),
            .separate_inputs = to->rx.delays_samples.count > 1,
            .clusters = clusters};
        bl_multipath_init(&c->paths[output].multipath, arena, &config, receiver->n_rx,
                          bl_random_stream(link->seed, output));
    }
}

static bool make_tx_history(const bl_medium *m, station *s, bl_error *error)
{
    const double air_rate_hz = m->scenario->rate_hz;
    const double span_s = 2 * bl_air_window_s(air_rate_hz) + bl_air_buffer_s(air_rate_hz) +
                          max_distance_m / light_mps + 0x1p15 / air_rate_hz;
    bl_samples_unmap(&s->tx_history);
    bl_arena_free(&s->tx_arena);
    s->n_sent = 0;
    if (!bl_samples_map(&s->tx_history, s->n_tx, (size_t)(span_s * s->rate_hz), error))
        return false;
    s->active = BL_NEW(&s->tx_arena, bool, s->tx_history.capacity / BL_AIR_BLOCK);
    return bl_arena_check(&s->tx_arena, error);
}

bool bl_medium_start(bl_medium *m, int node, double rate_hz, int n_rx, int n_tx, bl_error *error)
{
    station *s = &m->stations[node];
    /* A node that returns as it left keeps its history, whose end may still be on its way. */
    const bool same_history = s->rate_hz == rate_hz && s->n_tx == n_tx;
    s->rate_hz = rate_hz;
    s->n_rx = n_rx;
    s->n_tx = n_tx;
    bl_arena_free(&s->rx_arena);
    for (int i = 0; n_rx && i < m->scenario->n_links; i++)
        if (m->scenario->links[i].to == node)
            connect_link(m, i);
    if (bl_arena_check(&s->rx_arena, error) &&
        (same_history || !n_tx || make_tx_history(m, s, error)))
        return true;
    s->n_rx = s->n_tx = 0;
    return false;
}

void bl_medium_tune(bl_medium *m, int node, double rx_freq_hz, double tx_freq_hz)
{
    m->stations[node].rx_freq_hz = rx_freq_hz;
    m->stations[node].tx_freq_hz = tx_freq_hz;
}

uint64_t bl_medium_sent(const bl_medium *m, int node)
{
    return m->stations[node].n_sent;
}

/* samples is NULL for silence. */
static void extend(station *s, uint64_t end, const bl_cf32 *samples)
{
    if (end <= s->n_sent)
        return;
    const size_t n = BL_MIN(end - s->n_sent, s->tx_history.capacity);
    const size_t n_blocks = s->tx_history.capacity / BL_AIR_BLOCK;
    for (int a = 0; a < s->n_tx; a++) {
        if (samples)
            memcpy(bl_samples_at(&s->tx_history, a, end - n), samples + a * n, n * sizeof *samples);
        else
            memset(bl_samples_at(&s->tx_history, a, end - n), 0, n * sizeof *samples);
    }
    for (uint64_t block = (end - n) / BL_AIR_BLOCK; block * BL_AIR_BLOCK < end; block++)
        if (samples || block * BL_AIR_BLOCK >= s->n_sent)
            s->active[block % n_blocks] = samples != NULL;
    s->n_sent = end;
}

void bl_medium_transmit(bl_medium *m, int node, uint64_t index, const bl_cf32 *samples,
                        int n_samples)
{
    extend(&m->stations[node], index, NULL);
    extend(&m->stations[node], index + n_samples, samples);
}

/* One block on its way over a link. */
typedef struct {
    const bl_cf32 *samples[BL_MAX_ANTENNAS]; /* NULL while the source is silent */
    double position, step;                   /* in those samples */
    const bl_resampler *filter;
    bl_nco nco;
} link_block;

static bool in_outage(const bl_air_node *node, double time_s)
{
    return time_s >= node->outage_at_s && time_s < node->outage_at_s + node->outage_s;
}

static int count_links_from(const bl_air_scenario *scenario, int node)
{
    int n_links = 0;
    for (int i = 0; i < scenario->n_links; i++)
        n_links += scenario->links[i].from == node;
    return n_links;
}

static void from_interferer(bl_medium *m, int index, uint64_t at, double time_s, link_block *p)
{
    const bl_air_link *link = &m->scenario->links[index];
    const bl_air_node *from = &m->scenario->nodes[link->from];
    const station *receiver = &m->stations[link->to];
    connection *c = &m->connections[index];
    /* Each link makes the waveform anew. Several nodes must hear the same one, also after a gap. */
    const uint64_t n_skipped = at - c->next_index;
    const bool catches_up = n_skipped && n_skipped <= MAX_CATCH_UP_SAMPLES &&
                            count_links_from(m->scenario, link->from) > 1;
    c->next_index = at + BL_AIR_BLOCK;
    if (time_s < from->start_s || time_s >= from->stop_s ||
        (from->freq_hz && fabs(from->freq_hz - receiver->rx_freq_hz) >= receiver->rate_hz / 2))
        return;
    for (uint64_t done = 0; done <= (catches_up ? n_skipped : 0); done += BL_AIR_BLOCK) {
        memmove(c->generated, c->generated + BL_AIR_BLOCK, 2 * HISTORY * sizeof(bl_cf32));
        bl_interferer_run(&c->interferer, c->generated + 2 * HISTORY, BL_AIR_BLOCK);
    }
    *p = (link_block){
        .samples = {c->generated}, .position = HISTORY, .step = 1, .filter = &m->filter};
}

/* Where in the sender's samples a received one comes from, and the carrier's phase on it. */
static double trace_to_sender(const bl_medium *m, const bl_air_link *link, double index,
                              double *turns)
{
    const bl_air_node *from = &m->scenario->nodes[link->from], *to = &m->scenario->nodes[link->to];
    const double tx_hz = m->stations[link->from].tx_freq_hz,
                 rx_hz = m->stations[link->to].rx_freq_hz;
    const double time_s = bl_medium_time_s(m, link->to, index);
    const double apart_m = isnan(link->distance_m) ? from->distance_m - to->distance_m +
                                                         (from->speed_mps - to->speed_mps) * time_s
                                                   : link->distance_m;
    const double flight_s = BL_MIN(fabs(apart_m), max_distance_m) / light_mps;
    *turns = (tx_hz - rx_hz) * time_s + tx_hz * (clock_lead_s(from, time_s - flight_s) - flight_s) -
             rx_hz * clock_lead_s(to, time_s);
    return bl_medium_index(m, link->from,
                           time_s - flight_s - from->delay_samples / m->scenario->rate_hz);
}

bool bl_medium_truth(const bl_medium *m, int from, int to, double sent_s, double *arrival_s,
                     double *offset_hz)
{
    const bl_air_link *link = m->scenario->links, *end = link + m->scenario->n_links;
    while (link < end && (link->from != from || link->to != to))
        link++;
    const double tx_rate_hz = m->stations[from].rate_hz, rx_rate_hz = m->stations[to].rate_hz;
    if (link == end || !tx_rate_hz || !rx_rate_hz)
        return false;
    const double span_s = 1e-3;
    double turns = 0, later_turns = 0;
    *arrival_s = sent_s;
    for (int i = 0; i < 5; i++)
        *arrival_s +=
            sent_s - trace_to_sender(m, link, *arrival_s * rx_rate_hz, &turns) / tx_rate_hz;
    trace_to_sender(m, link, (*arrival_s + span_s) * rx_rate_hz, &later_turns);
    *offset_hz = (later_turns - turns) / span_s;
    *arrival_s += (bl_number_for(&m->scenario->nodes[from].tx.delays_samples, 0, 0) +
                   bl_number_for(&m->scenario->nodes[to].rx.delays_samples, 0, 0)) /
                  m->scenario->rate_hz;
    return true;
}

static void from_station(bl_medium *m, int index, uint64_t at, link_block *p)
{
    enum { BEFORE = BL_AIR_LOOKAHEAD + 8 * BL_MAX_CHANNEL_DELAY };
    const bl_air_link *link = &m->scenario->links[index];
    station *sender = &m->stations[link->from], *receiver = &m->stations[link->to];
    connection *c = &m->connections[index];
    if (!sender->n_tx || fabs(sender->tx_freq_hz - receiver->rx_freq_hz) >= receiver->rate_hz / 2)
        return;
    double turns = 0, end_turns = 0;
    const double position = trace_to_sender(m, link, (double)at, &turns);
    const double end = trace_to_sender(m, link, (double)at + BL_AIR_BLOCK, &end_turns);
    const int64_t first = (int64_t)floor(position) - BEFORE,
                  last = (int64_t)ceil(end) + BL_AIR_LOOKAHEAD / 2;
    extend(sender, (uint64_t)BL_MAX(last, 0), NULL);
    if (first + (int64_t)sender->tx_history.capacity < (int64_t)sender->n_sent || last <= 0)
        return;
    bool active = false;
    for (int64_t block = BL_MAX(first, 0) / BL_AIR_BLOCK; block * BL_AIR_BLOCK < last; block++)
        active |= sender->active[(uint64_t)block % (sender->tx_history.capacity / BL_AIR_BLOCK)];
    if (!active)
        return;

    *p = (link_block){
        .position = position - (double)first,
        .step = (end - position) / BL_AIR_BLOCK,
        .filter = &m->filter,
        .nco = {bl_nco_turns(turns), bl_nco_turns((end_turns - turns) / BL_AIR_BLOCK)}};
    for (int a = 0; a < sender->n_tx; a++)
        p->samples[a] = bl_samples_at(&sender->tx_history, a,
                                      (uint64_t)(first + (int64_t)sender->tx_history.capacity));
    const double step = sender->rate_hz / receiver->rate_hz;
    if (step > BL_MAX_FULL_BAND_STEP && step != c->narrow_step)
        bl_resampler_init(&c->narrow, &receiver->rx_arena, 0, c->narrow_step = step);
    if (step > BL_MAX_FULL_BAND_STEP)
        p->filter = &c->narrow;
}

static void pass(bl_medium *m, int index, uint64_t at, const link_block *p,
                 bl_cf32 *const *antennas)
{
    const bl_air_link *link = &m->scenario->links[index];
    const bl_air_node *from = &m->scenario->nodes[link->from], *to = &m->scenario->nodes[link->to];
    const double scale = m->stations[link->to].rate_hz / m->scenario->rate_hz * p->step;
    const double power_dbm = from->is_interferer ? BL_TX_LEVEL_DBFS + BL_AIR_TX_DBM_AT_0_DB : 0;
    for (int output = 0; output < from->tx.n_antennas; output++) {
        path *way = &m->connections[index].paths[output];
        bl_multipath *multipath = &way->multipath;
        if (!p->samples[output] && way->n_tail <= 0)
            continue;
        if (at != way->next_index)
            bl_multipath_skip(multipath, at - way->next_index);
        for (int line = 0; line < multipath->n_lines; line++) {
            bl_cf32 *input = bl_multipath_input(multipath, line);
            if (!p->samples[output]) {
                memset(input, 0, BL_AIR_BLOCK * sizeof *input);
                continue;
            }
            const double delay = bl_number_for(&from->tx.delays_samples, output, 0) +
                                 bl_number_for(&to->rx.delays_samples, line, 0);
            bl_resampler_read(p->filter, input, p->samples[output], p->position - delay * scale,
                              p->step, BL_AIR_BLOCK);
            bl_nco nco = p->nco;
            bl_nco_mix(&nco, input, BL_AIR_BLOCK);
        }
        bl_multipath_add(multipath, (float)sqrt(bl_from_db(power_dbm - link->loss_db)), antennas,
                         BL_AIR_BLOCK);
        way->next_index = at + BL_AIR_BLOCK;
        way->n_tail = p->samples[output] ? multipath->max_delay : way->n_tail - BL_AIR_BLOCK;
    }
}

bool bl_medium_receive(bl_medium *m, int node, uint64_t index, bl_cf32 *samples, int n_samples,
                       bl_error *error)
{
    const bl_air_scenario *scenario = m->scenario;
    const station *receiver = &m->stations[node];
    memset(samples, 0, (size_t)receiver->n_rx * n_samples * sizeof *samples);
    for (int i = 0; i < scenario->n_links; i++) {
        const bl_air_node *from = &scenario->nodes[scenario->links[i].from];
        for (int done = 0; scenario->links[i].to == node && done < n_samples;
             done += BL_AIR_BLOCK) {
            const double time_s = bl_medium_time_s(m, node, (double)(index + done));
            const bool is_up =
                !in_outage(from, time_s) && !in_outage(&scenario->nodes[node], time_s);
            link_block p = {0};
            if (is_up && from->is_interferer)
                from_interferer(m, i, index + done, time_s, &p);
            else if (is_up)
                from_station(m, i, index + done, &p);
            if (!bl_arena_check(&receiver->rx_arena, error))
                return false;
            bl_cf32 *antennas[BL_MAX_ANTENNAS];
            for (int a = 0; a < receiver->n_rx; a++)
                antennas[a] = samples + a * n_samples + done;
            pass(m, i, index + done, &p, antennas);
        }
    }
    return true;
}
