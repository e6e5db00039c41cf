#include "cell/base.h"

#include "array/equalizer.h"
#include "cell/base_members.h"
#include "coding/checksum.h"
#include "core/error.h"
#include "core/numeric.h"

static bool build(bl_base *b, bl_error *error)
{
    const bl_layout *l = b->layout;
    const int m = b->config.n_antennas;
    bl_arena *arena = &b->arena;
    const bl_combiner_rule *rule = bl_combiner_rule_of(b->config.combiner);
    /* Beams and bearings need the antennas' own phases. */
    const bool whitens = !b->config.no_whitening && rule->nulls_interference &&
                         !bl_combiner_needs_geometry(b->config.combiner);
    if (!bl_uplink_frame_open(&b->frame, arena, l, m, whitens, error))
        return false;
    bl_ranging_init(&b->ranging, arena, l, m);
    b->decoders = BL_NEW(arena, bl_uplink_rx, b->config.n_threads);
    for (int i = 0; b->decoders && i < b->config.n_threads; i++)
        bl_uplink_rx_init(&b->decoders[i], arena, l, m, b->config.combiner, &b->config.array);
    for (int i = 0; i < l->n_slots; i++)
        b->results[i].packet =
            BL_NEW(arena, uint8_t, l->packet_bytes[BL_MCS_256QAM_3_4] + BL_CRC32_BYTES);

    b->scheduler.layout = l;
    for (int i = 0; i < BL_PLAN_HISTORY; i++)
        bl_scheduler_plan(&b->scheduler, &b->plans[i]);
    bl_uplink_overview_init(&b->detail, arena, l, m);
    for (int i = 0; b->config.on_packet && i < l->n_slots; i++)
        bl_uplink_detail_init(&b->packet_details[i], arena, l, m);
    return bl_arena_check(arena, error) &&
           bl_cdma_bank_open(&b->bank, arena, l, m, &b->config.multiuser, b->config.n_threads,
                             error) &&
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
    if (build(b, error)) {
        b->scheduler.max_members =
            bl_control_max_grants(bl_dispatcher_max_bytes(&b->dispatcher), layout->n_slots);
        return b;
    }
    bl_base_destroy(b);
    return NULL;
}

void bl_base_destroy(bl_base *b)
{
    if (!b)
        return;
    bl_uplink_frame_close(&b->frame);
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
    return base->frame.samples.antennas;
}

static void emit_beams(const bl_base *b, uint64_t frame)
{
    for (int i = 0; b->dispatcher.has_array && i < b->dispatcher.n_beams; i++) {
        const bl_peer *p = b->dispatcher.beams[i].peer;
        const bl_base_event event = {.kind = BL_BASE_BEAM,
                                     .frame = frame,
                                     .user = p->user,
                                     .n_bytes = b->dispatcher.beams[i].n_bytes,
                                     .bearings = p->beam.bearings,
                                     .mcs = b->dispatcher.beams[i].mcs,
                                     .subarray = p->beam.subarray};
        b->config.on_event(b->config.context, &event);
    }
}

/* Adds the plan's grants and its map to the refusals. */
static void announce(bl_base *b, const bl_base_plan *plan)
{
    const bl_layout *l = b->layout;
    bl_control *c = &b->control;
    const int n_spare = bl_dispatcher_max_bytes(&b->dispatcher) -
                        bl_control_bytes(b->scheduler.max_members, l->n_slots);
    c->n_grants = BL_MIN(c->n_grants, n_spare / BL_GRANT_BYTES);
    c->n_blocks = l->n_blocks;
    c->n_layers = l->profile.cell.share;
    int grant_of[BL_MAX_SLOTS];
    for (int i = 0; i < l->n_slots; i++) {
        grant_of[i] = c->n_grants;
        if (!plan->granted[i])
            continue;
        c->grants[c->n_grants] = plan->grants[i];
        c->grants[c->n_grants++].ack =
            b->owners[i] ? (uint32_t)bl_arq_n_received(b->owners[i]->stream) : 0;
    }
    for (int i = 0; i < l->n_slots; i++) {
        const bl_block_use *use = &plan->map[i];
        c->map[i] =
            (bl_block_use){use->owner == BL_NOBODY ? BL_NOBODY : grant_of[use->owner], use->mcs};
        c->arrived[i] = b->results[i].ok;
    }
}

const bl_base_burst *bl_base_transmit(bl_base *b, bl_error *error)
{
    const bl_layout *l = b->layout;
    const uint64_t frame = b->n_frames - 1 + l->n_ahead;
    bl_base_plan *next = &b->plans[(frame + l->grant_delay) % BL_PLAN_HISTORY];
    bl_control *c = &b->control;
    c->epoch = b->config.epoch;
    c->frame = (uint32_t)frame;
    /* A burst comes after its frame's grant has been answered, so its ACK takes a frame more. */
    const int round_trip = bl_layout_round_trip(l) + 1;
    for (int i = 0; i < l->n_slots; i++) {
        bl_peer *p = b->owners[i];
        if (!p)
            continue;
        bl_arq_tick(p->stream, round_trip + BL_STATUS_FRAMES / 2);
        bl_beam_tick(&p->beam, round_trip);
        b->scheduler.slots[i].owes_answer = p->stream->n_sent > bl_arq_n_acked(p->stream) ||
                                            bl_arq_has_unsent(p->stream) || p->beam.n_unanswered;
    }
    bl_scheduler_plan(&b->scheduler, next);
    announce(b, next);
    if (!bl_dispatcher_run(&b->dispatcher, c, b->owners, error))
        return NULL;
    emit_beams(b, frame);
    return &b->dispatcher.burst;
}

const bl_base_totals *bl_base_get_totals(const bl_base *base)
{
    return &base->totals;
}

bl_peer_totals bl_base_get_peer(const bl_base *base, int index)
{
    return bl_peer_read_totals(&base->peers[index]);
}

void bl_base_go_real_time(bl_base *b)
{
    bl_pool_go_real_time(&b->pool);
}
