#include "cell/base.h"

#include "cell/cdma_bank.h"
#include "cell/scheduler.h"
#include "coding/checksum.h"
#include "core/error.h"
#include "core/numeric.h"
#include "core/pool.h"

#include <string.h>

enum { HISTORY = BL_MAX_LOOP_FRAMES + 1 };

/* What one uplink frame was granted. */
typedef struct {
    bool granted[BL_MAX_SLOTS];
    bl_grant grants[BL_MAX_SLOTS];
} plan;

struct bl_base {
    bl_arena arena;
    const bl_layout *layout;
    bl_base_config config;
    uint64_t n_frames; /* received */

    bl_samples input;
    bl_spectrum spectrum;
    float *bins;
    bl_ranger ranger;
    bl_pool pool;
    bl_uplink_rx *decoders;
    bl_uplink_result results[BL_MAX_SLOTS];
    bl_frame_detail detail;
    bool wants_detail;
    bl_cdma_bank bank;
    plan run; /* of the first frame of the latest mc-cdma run */

    bl_scheduler scheduler;
    plan plans[HISTORY];
    bl_peer peers[BL_MAX_PEERS], *tenants[BL_MAX_SLOTS];
    bl_stream *streams;
    int n_peers;

    bl_control control; /* gathers refusals between downlinks */
    bl_dispatcher dispatcher;
};

static void init_detail(bl_base *b)
{
    const bl_layout *l = b->layout;
    const int m = b->config.n_antennas, n = l->grid->n_bins, n_data = bl_layout_n_data(l);
    b->detail = (bl_frame_detail){.n_antennas = m,
                                  .n_bins = n,
                                  .n_symbols = n_data,
                                  .subcarriers = BL_NEW(&b->arena, int, n),
                                  .data = BL_NEW(&b->arena, uint8_t, n),
                                  .weights = BL_NEW(&b->arena, bl_cf32, (size_t)n * m),
                                  .sinr = BL_NEW(&b->arena, float, n),
                                  .antenna_sinr = BL_NEW(&b->arena, float, n),
                                  .symbols = BL_NEW(&b->arena, bl_cf32, (size_t)n * n_data)};
    for (int k = 0; b->detail.subcarriers && k < n; k++)
        b->detail.subcarriers[k] = l->grid->first_bin + k;
}

static bool build(bl_base *b, bl_error *error)
{
    const bl_layout *l = b->layout;
    const int m = b->config.n_antennas, n = l->grid->n_bins;
    bl_arena *arena = &b->arena;
    b->input =
        (bl_samples){.n_antennas = m, .capacity = (size_t)l->n_frame + 2 * (size_t)BL_ROW_STEP};
    for (int a = 0; a < m; a++)
        b->input.antennas[a] = BL_NEW(arena, bl_cf32, b->input.capacity);
    bl_spectrum_init(&b->spectrum, arena, l->grid->n_fft, l->grid->first_bin, n, l->n_symbol);
    b->bins = BL_NEW(arena, float, l->n_symbols * 2 * m * n);
    bl_ranger_init(&b->ranger, arena, l, m);
    b->decoders = BL_NEW(arena, bl_uplink_rx, b->config.n_threads);
    for (int i = 0; b->decoders && i < b->config.n_threads; i++)
        bl_uplink_rx_init(&b->decoders[i], arena, l, m, b->config.combiner, &b->config.array);
    for (int i = 0; i < l->n_slots; i++)
        b->results[i].packet =
            BL_NEW(arena, uint8_t, l->packet_bytes[BL_MCS_256QAM_3_4] + BL_CRC32_BYTES);
    b->streams = BL_NEW(arena, bl_stream, BL_MAX_PEERS);
    b->scheduler.layout = l;
    init_detail(b);
    if (!bl_arena_check(arena, error))
        return false;
    bl_spectrum_shape(&b->spectrum, bl_uplink_fold(l), true);
    return bl_cdma_bank_open(&b->bank, arena, l, m, &b->config.multiuser, error) &&
           bl_dispatcher_open(&b->dispatcher, arena, l, &b->config.downlink, error) &&
           bl_pool_start(&b->pool, b->config.n_threads, error);
}

bl_base *bl_base_create(const bl_layout *layout, const bl_base_config *config, bl_error *error)
{
    if (layout->profile.cell.share > config->n_antennas) {
        bl_error_set(error, "share is %d, but %d antenna(s) cannot separate so many mobiles",
                     layout->profile.cell.share, config->n_antennas);
        return NULL;
    }
    if (!bl_array_check(&config->array, config->combiner, config->n_antennas, error))
        return NULL;
    bl_base *b = bl_arena_object(sizeof *b, error);
    if (!b)
        return NULL;
    b->layout = layout;
    b->config = *config;
    if (build(b, error))
        return b;
    bl_base_destroy(b);
    return NULL;
}

void bl_base_destroy(bl_base *b)
{
    if (!b)
        return;
    bl_pool_stop(&b->pool);
    bl_cdma_bank_close(&b->bank);
    bl_dispatcher_close(&b->dispatcher);
    bl_arena_free(&b->arena);
}

void bl_base_set_chains(bl_base *base, const bl_chains *chains)
{
    base->config.array.chains = *chains;
}

bl_cf32 *const *bl_base_input(bl_base *base)
{
    return base->input.antennas;
}

static void tell(const bl_base *b, bl_base_event event)
{
    event.frame = b->n_frames - (event.is_cdma ? b->layout->profile.cell.cdma_frames - 1 : 0);
    b->config.on_event(b->config.user.context, &event);
}

/* Brings the bins to about unit power. */
static void level(bl_base *b)
{
    const bl_layout *l = b->layout;
    double energy = 0;
    for (int a = 0; a < b->input.n_antennas; a++) {
        bl_level_sums sums;
        b->spectrum.kernels->scrub(&sums, b->input.antennas[a], bl_row_length(l->n_frame));
        energy += sums.energy;
    }
    const double bin_power = energy / l->n_frame / b->input.n_antennas * l->grid->n_fft;
    bl_spectrum_tune(&b->spectrum, 0, bin_power > 1e-30 ? (float)(1 / sqrt(bin_power)) : 1);
}

/* The window's place leaves one slope on every symbol, which passes for part of the channel. */
static void transform(bl_base *b)
{
    const bl_layout *l = b->layout;
    const int n = l->grid->n_bins, first = l->uplink_at + l->grid->n_prefix + bl_uplink_begin(l);
    for (int a = 0; a < b->input.n_antennas; a++)
        for (int s = 0; s < l->n_symbols; s++)
            bl_spectrum_plane(&b->spectrum, b->input.antennas[a] + first + s * l->n_symbol,
                              b->bins + (s * b->input.n_antennas + a) * 2 * n);
}

static const plan *present_plan(const bl_base *b)
{
    return &b->plans[b->n_frames % HISTORY];
}

/* Whether this frame's grant in a slot went to the mobile that has it now. */
static bool is_due(const bl_base *b, int index)
{
    const bl_slot *slot = &b->scheduler.slots[index];
    return present_plan(b)->granted[index] && slot->taken && b->n_frames >= slot->since;
}

static bool expects_packet(const bl_base *b, int index)
{
    return is_due(b, index) && present_plan(b)->grants[index].kind != BL_GRANT_PROBE;
}

/* Always from the top layer down, so that each mobile's SINR is steady enough to pick an MCS. */
static void decode_block(void *context, int block, int thread)
{
    bl_base *b = context;
    const bl_layout *l = b->layout;
    const uint32_t frame = (uint32_t)b->n_frames;
    for (int layer = l->profile.cell.share - 1; layer >= 0; layer--) {
        const int index = layer * l->n_blocks + block;
        const bl_grant unplanned = {.block = block, .layer = layer, .mcs = l->lowest_mcs};
        const bl_grant *grant =
            expects_packet(b, index) ? &present_plan(b)->grants[index] : &unplanned;
        bl_uplink_result *result = &b->results[index];
        if (grant == &unplanned && !b->config.is_replay)
            continue;
        bl_uplink_rx_decode(&b->decoders[thread], b->bins, frame, grant, b->config.is_replay,
                            result);
        if (result->ok && b->wants_detail)
            bl_uplink_rx_describe(&b->decoders[thread], b->bins, block, &b->detail);
        /* A channel that fades is not known well enough, antenna by antenna, to subtract it. */
        if (result->ok && layer > 0 && !l->profile.dense_pilots)
            bl_uplink_rx_cancel(&b->decoders[thread], b->bins, frame, grant, result);
    }
}

static void evict(bl_base *b, int index)
{
    bl_slot *slot = &b->scheduler.slots[index];
    if (b->tenants[index])
        tell(b, (bl_base_event){
                    .kind = BL_BASE_LEAVE, .user = b->tenants[index]->user, .grant = &slot->grant});
    slot->taken = false;
    b->tenants[index] = NULL;
}

static void admit(bl_base *b, int index, const bl_uplink_head *head)
{
    const bl_stream_user *user = &b->config.user;
    bl_peer *p = b->peers;
    while (p < b->peers + b->n_peers && p->user != head->segment.user)
        p++;
    if (p == b->peers + BL_MAX_PEERS)
        return;
    const bool is_new = p == b->peers + b->n_peers;
    if (is_new)
        *p = (bl_peer){.user = head->segment.user, .stream = &b->streams[b->n_peers++]};
    for (int other = 0; other < b->layout->n_slots; other++) {
        if (b->tenants[other] != p)
            continue;
        /* One that restarts is silent for longer than this, while it ranges again. */
        if (b->scheduler.slots[other].last_heard + BL_PROBES > b->n_frames) {
            tell(b, (bl_base_event){.kind = BL_BASE_DUPLICATE, .user = p->user});
            b->scheduler.slots[index].taken = false;
            return;
        }
        evict(b, other);
    }
    if (is_new || p->run != head->run) {
        memset(p->stream, 0, sizeof *p->stream);
        p->run = head->run;
        p->state = user->on_start(user->context, p->state, p->user, p->stream);
    }
    bl_grant *grant = &b->scheduler.slots[index].grant;
    grant->kind = BL_GRANT_MEMBER;
    grant->address = (uint16_t)p->user;
    p->beam = (bl_beam){0};
    b->tenants[index] = p;
    tell(b, (bl_base_event){.kind = BL_BASE_JOIN, .user = p->user, .grant = grant});
}

static bool is_from(const bl_peer *p, const bl_uplink_head *head)
{
    return p && p->user == head->segment.user && p->run == head->run;
}

static void deliver(bl_base *b, int index, const bl_uplink_head *head)
{
    bl_peer *p = b->tenants[index];
    b->scheduler.slots[index].last_heard = b->n_frames;
    if (b->config.downlink.scheme)
        bl_beam_take_report(&p->beam, b->layout, &head->report,
                            b->config.downlink.geometry.n_subarrays);
    bl_stream_acknowledge(p->stream, head->ack);
    bl_stream_receive(p->stream, &head->segment, &b->config.user, p->state);
}

static void take_packet(bl_base *b, int index)
{
    const bl_grant *used = &present_plan(b)->grants[index];
    bl_slot *slot = &b->scheduler.slots[index];
    bl_uplink_result *result = &b->results[index];
    bl_uplink_head head = {0};
    result->ok =
        result->ok && bl_uplink_read(result->packet, b->layout->packet_bytes[used->mcs], &head);
    if (result->ok && !b->tenants[index])
        admit(b, index, &head);
    const bl_peer *p = b->tenants[index];
    result->ok = result->ok && is_from(p, &head);
    bl_scheduler_hear_packet(&b->scheduler, slot, used, result);
    if (result->ok) {
        b->tenants[index]->beam.bearings = result->bearings;
        deliver(b, index, &head);
    }
    tell(b, (bl_base_event){.kind = BL_BASE_PACKET,
                            .user = p ? p->user : -1,
                            .grant = used,
                            .ok = result->ok,
                            .n_bytes = result->ok ? head.segment.n_bytes : 0,
                            .sinr_db = result->sinr_db,
                            .cfo_subcarriers = result->cfo_subcarriers,
                            .bearings = result->bearings,
                            .report = result->ok ? head.report : (bl_beam_report){0}});
}

/*
 * A recording does not hold the grants. Working them out again goes astray wherever this processor
 * or release rounds otherwise than the live one, so in a replay the packets overrule the plan.
 */
static void follow_recording(bl_base *b, int index)
{
    const bl_layout *l = b->layout;
    const bl_uplink_result *result = &b->results[index];
    plan *now = &b->plans[b->n_frames % HISTORY];
    bl_slot *slot = &b->scheduler.slots[index];
    bl_uplink_head head;
    if (!result->ok || !bl_uplink_read(result->packet, l->packet_bytes[result->mcs], &head))
        return;
    const bl_peer *p = b->tenants[index];
    if (p && !is_from(p, &head))
        evict(b, index);
    if (!expects_packet(b, index)) {
        if (!b->tenants[index])
            bl_scheduler_take(&b->scheduler, index, b->n_frames);
        now->granted[index] = true;
        now->grants[index] = slot->grant;
        now->grants[index].sounder = -1;
    }
    now->grants[index].mcs = result->mcs;
}

static void answer_newcomers(bl_base *b, const bl_ranging_hit *hits)
{
    const bl_layout *l = b->layout;
    b->control.n_grants = 0;
    for (int code = 0; code < BL_FIRST_CODES; code++) {
        const uint16_t token = bl_token((uint32_t)b->n_frames, code, hits[code].second_code);
        if (!hits[code].found || bl_scheduler_offer(&b->scheduler, token, &hits[code],
                                                    b->n_frames + l->n_ahead + l->grant_delay) >= 0)
            continue;
        b->control.grants[b->control.n_grants++] = (bl_grant){
            .kind = BL_GRANT_REFUSAL, .address = token, .mcs = l->lowest_mcs, .sounder = -1};
        tell(b, (bl_base_event){.kind = BL_BASE_REFUSAL, .user = -1});
    }
}

/* Nobody joins or leaves during a run, so a receiver hears all of it or none. */
static void hear_code(void *context, int code, int thread)
{
    (void)thread;
    bl_base *b = context;
    if (b->tenants[code])
        bl_cdma_bank_hear(&b->bank, code, bl_layout_cdma_place(b->layout, b->n_frames), &b->input);
}

static void take_cdma_packet(bl_base *b, int index)
{
    const bl_layout *l = b->layout;
    const bl_cdma_listener *x = &b->bank.listeners[index];
    const bl_frame *f = &x->frame;
    bl_grant used = b->run.granted[index] ? b->run.grants[index] : b->scheduler.slots[index].grant;
    bl_uplink_head head = {0};
    const bool ok = x->found && f->status == BL_FRAME_OK &&
                    bl_uplink_read(x->packet, l->cdma_packet_bytes, &head) &&
                    is_from(b->tenants[index], &head);
    /* One that has only just joined did not know so in time. In a replay, the packet overrules. */
    if (!ok && used.kind != BL_GRANT_MEMBER)
        return;
    if (ok)
        deliver(b, index, &head);
    used.mcs = l->profile.cell.cdma_mcs;
    tell(b, (bl_base_event){
                .kind = BL_BASE_PACKET,
                .user = b->tenants[index]->user,
                .grant = &used,
                .ok = ok,
                .n_bytes = ok ? head.segment.n_bytes : 0,
                .sinr_db = x->found ? f->sinr_db : NAN,
                .cfo_subcarriers = x->found ? f->cfo_hz * l->grid->n_fft / l->rate_hz : NAN,
                .report = ok ? head.report : (bl_beam_report){0},
                .is_cdma = true,
                .delay_samples =
                    x->found ? (double)f->sample + f->delay_samples - l->uplink_at : NAN});
}

static void receive_cdma(bl_base *b, int place)
{
    const bl_layout *l = b->layout;
    if (place == 0)
        b->run = *present_plan(b);
    bl_pool_run(&b->pool, hear_code, b, l->n_slots);
    for (int index = 0; index < l->n_slots; index++) {
        /* A run does not count towards a mobile's silence. */
        b->scheduler.slots[index].last_heard++;
        if (b->tenants[index] && place == l->profile.cell.cdma_frames - 1)
            take_cdma_packet(b, index);
    }
    b->control.n_grants = 0; /* nobody ranged, so nobody is refused */
}

static void receive_ofdma(bl_base *b)
{
    const bl_layout *l = b->layout;
    bl_ranging_hit newcomers[BL_FIRST_CODES] = {0}, sounders[BL_SOUNDERS] = {0};
    level(b);
    bl_ranger_run(&b->ranger, &b->input, newcomers, sounders);
    transform(b);
    bl_pool_run(&b->pool, decode_block, b, l->n_blocks);
    for (int index = 0; index < l->n_slots; index++) {
        bl_slot *slot = &b->scheduler.slots[index];
        const bl_grant *used = &present_plan(b)->grants[index];
        if (b->config.is_replay)
            follow_recording(b, index);
        if (!is_due(b, index))
            continue;
        if (used->kind != BL_GRANT_PROBE)
            take_packet(b, index);
        if (used->sounder >= 0)
            bl_scheduler_hear_sounding(&b->scheduler, slot, b->n_frames, used,
                                       &sounders[used->sounder]);
        if (bl_scheduler_has_expired(&b->scheduler, slot, b->n_frames))
            evict(b, index);
    }
    answer_newcomers(b, newcomers);
}

void bl_base_receive(bl_base *b)
{
    const int place = bl_layout_cdma_place(b->layout, b->n_frames);
    if (place < 0)
        receive_ofdma(b);
    else
        receive_cdma(b, place);
    b->n_frames++;
}

const bl_frame_detail *bl_base_receive_in_detail(bl_base *b)
{
    bl_frame_detail *x = &b->detail;
    memset(x->data, 0, x->n_bins * sizeof *x->data);
    memset(x->sinr, 0, x->n_bins * sizeof *x->sinr);
    b->wants_detail = true;
    bl_base_receive(b);
    b->wants_detail = false;
    return memchr(x->data, true, x->n_bins) ? x : NULL;
}

static void tell_beams(const bl_base *b, uint64_t frame)
{
    for (int i = 0; i < b->dispatcher.n_beams; i++) {
        const bl_peer *p = b->dispatcher.beams[i].peer;
        const bl_base_event event = {.kind = BL_BASE_BEAM,
                                     .frame = frame,
                                     .user = p->user,
                                     .n_bytes = b->dispatcher.beams[i].n_bytes,
                                     .bearings = p->beam.bearings,
                                     .mcs = b->dispatcher.beams[i].mcs,
                                     .subarray = p->beam.subarray};
        b->config.on_event(b->config.user.context, &event);
    }
}

const bl_base_burst *bl_base_transmit(bl_base *b)
{
    const bl_layout *l = b->layout;
    const uint64_t frame = b->n_frames - 1 + l->n_ahead;
    plan *next = &b->plans[(frame + l->grant_delay) % HISTORY];
    bl_control *c = &b->control;
    c->epoch = b->config.epoch;
    c->frame = (uint32_t)frame;
    c->n_grants =
        BL_MIN(c->n_grants,
               (bl_dispatcher_max_bytes(&b->dispatcher) - BL_CONTROL_HEAD_BYTES) / BL_GRANT_BYTES -
                   l->n_slots);
    /* A beam comes after its frame's grant has been answered, so its receipt takes a frame more. */
    const int round_trip = bl_layout_round_trip(l) + b->dispatcher.has_array;
    bl_scheduler_grant(&b->scheduler, next->grants);
    for (int i = 0; i < l->n_slots; i++) {
        if (b->tenants[i]) {
            bl_stream_tick(b->tenants[i]->stream, round_trip);
            bl_beam_tick(&b->tenants[i]->beam, round_trip);
            next->grants[i].ack = (uint16_t)b->tenants[i]->stream->n_received;
        }
        if ((next->granted[i] = b->scheduler.slots[i].taken))
            c->grants[c->n_grants++] = next->grants[i];
    }
    bl_dispatcher_run(&b->dispatcher, c, b->tenants);
    tell_beams(b, frame);
    return &b->dispatcher.burst;
}
