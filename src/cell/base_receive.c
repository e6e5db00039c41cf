/* The base's uplink: what each frame's packets, soundings and ranging codes mean for the MAC. */
#include "cell/base.h"

#include "array/unwhiten.h"
#include "cell/base_members.h"
#include "core/numeric.h"

#include <string.h>

static const bl_base_plan *present_plan(const bl_base *b)
{
    return &b->plans[b->n_frames % BL_PLAN_HISTORY];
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
        bl_uplink_rx_decode(&b->decoders[thread], b->frame.bins, frame, grant, b->config.is_replay,
                            result);
        if (result->ok && b->wants_detail)
            bl_uplink_rx_describe(&b->decoders[thread], b->frame.bins, block, &b->detail);
        /* A channel that fades is not known well enough, antenna by antenna, to subtract it. */
        if (result->ok && layer > 0 && !l->profile.dense_pilots)
            bl_uplink_rx_cancel(&b->decoders[thread], b->frame.bins, frame, grant, result);
    }
}

static bool is_from(const bl_peer *p, const bl_uplink_head *head)
{
    return p && p->user == head->segment.user && p->run == head->run;
}

static void take_packet(bl_base *b, int index)
{
    const bl_grant *used = &present_plan(b)->grants[index];
    bl_slot *slot = &b->scheduler.slots[index];
    bl_uplink_result *result = &b->results[index];
    bl_uplink_head head = {0};
    result->ok =
        result->ok && bl_uplink_read(result->packet, b->layout->packet_bytes[used->mcs], &head);
    if (result->ok && !b->owners[index])
        bl_base_admit(b, index, &head);
    bl_peer *p = b->owners[index];
    result->ok = result->ok && is_from(p, &head);
    bl_scheduler_take_packet(&b->scheduler, slot, used, result);
    if (result->ok) {
        b->owners[index]->beam.bearings = result->bearings;
        bl_base_deliver(b, index, &head);
    }
    bl_base_emit(
        b, p, used,
        (bl_base_event){.kind = BL_BASE_PACKET,
                        .user = -1,
                        .ok = result->ok,
                        .n_bytes = result->ok ? head.segment.n_bytes : 0,
                        .sinr_db = result->sinr_db,
                        .cfo_subcarriers = result->cfo_subcarriers,
                        .bearings = result->bearings,
                        .n_whitening_taps = b->frame.whitening ? b->frame.whitening->n_taps : 0,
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
    bl_base_plan *now = &b->plans[b->n_frames % BL_PLAN_HISTORY];
    bl_slot *slot = &b->scheduler.slots[index];
    bl_uplink_head head;
    if (!result->ok || !bl_uplink_read(result->packet, l->packet_bytes[result->mcs], &head))
        return;
    const bl_peer *p = b->owners[index];
    if (p && !is_from(p, &head))
        bl_base_evict(b, index);
    if (!expects_packet(b, index)) {
        if (!b->owners[index])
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
    for (int code = 0; code < BL_FIRST_CODES; code++) {
        const uint16_t token = bl_token((uint32_t)b->n_frames, code, hits[code].second_code);
        if (!hits[code].found || bl_scheduler_offer(&b->scheduler, token, &hits[code],
                                                    b->n_frames + l->n_ahead + l->grant_delay) >= 0)
            continue;
        bl_base_refuse(b, token, false);
        bl_base_emit(b, NULL, NULL, (bl_base_event){.kind = BL_BASE_REFUSAL, .user = -1});
    }
}

static void receive_codes(void *context, int receiver, int thread)
{
    (void)thread;
    bl_base *b = context;
    bl_cdma_bank_receive(&b->bank, receiver, bl_layout_cdma_place(b->layout, b->n_frames),
                         &b->frame.samples);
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
                    is_from(b->owners[index], &head);
    /* One that has only just joined did not know so in time. In a replay, the packet overrules. */
    if (!ok && used.kind != BL_GRANT_MEMBER)
        return;
    if (ok)
        bl_base_deliver(b, index, &head);
    used.mcs = l->profile.cell.cdma_mcs;
    bl_base_emit(
        b, b->owners[index], &used,
        (bl_base_event){.kind = BL_BASE_PACKET,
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
    /* Nobody joins or leaves during a run. */
    for (int code = 0; code < l->n_slots; code++)
        b->bank.listeners[code].is_member = b->owners[code];
    bl_pool_run(&b->pool, receive_codes, b, b->bank.n_receivers);
    for (int index = 0; index < l->n_slots; index++) {
        /* A run does not count towards a mobile's silence. */
        b->scheduler.slots[index].last_heard++;
        if (b->owners[index] && place == l->profile.cell.cdma_frames - 1)
            take_cdma_packet(b, index);
    }
}

static void receive_ofdma(bl_base *b)
{
    const bl_layout *l = b->layout;
    bl_ranging_hit newcomers[BL_FIRST_CODES] = {0}, sounders[BL_SOUNDERS] = {0};
    bl_uplink_frame_transform(&b->frame);
    bl_ranging_run(&b->ranging, &b->frame.seen, newcomers, sounders);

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
            bl_scheduler_take_sounding(&b->scheduler, slot, b->n_frames, used,
                                       &sounders[used->sounder]);
        if (bl_scheduler_has_expired(&b->scheduler, slot, b->n_frames))
            bl_base_evict(b, index);
    }
    answer_newcomers(b, newcomers);
}

void bl_base_receive(bl_base *b)
{
    const int place = bl_layout_cdma_place(b->layout, b->n_frames);
    b->control.n_grants = 0; /* the last frame's refusals have gone out */
    if (place < 0)
        receive_ofdma(b);
    else
        receive_cdma(b, place);
    b->totals.n_frames = ++b->n_frames;
}

/* A block alone shows too little of the interferer to tell what one antenna would have got. */
static void unwhiten_detail(bl_base *b)
{
    const bl_format *grid = b->layout->grid;
    const bl_whitened_bins bins = {.filter = b->frame.whitening,
                                   .first_cycles = (double)grid->first_bin / grid->n_fft,
                                   .step_cycles = 1.0 / grid->n_fft};
    bl_frame_detail *x = &b->detail;
    for (int k = 0; k < x->n_bins; k++) {
        if (x->data[k])
            bl_unwhiten(&bins, k, x->channel ? x->channel + k * x->n_antennas : NULL,
                        x->weights + k * x->n_antennas, NULL);
        x->antenna_sinr[k] = 0;
    }
}

const bl_frame_detail *bl_base_receive_in_detail(bl_base *b)
{
    bl_frame_detail *x = &b->detail;
    memset(x->data, 0, x->n_bins * sizeof *x->data);
    memset(x->sinr, 0, x->n_bins * sizeof *x->sinr);
    b->wants_detail = true;
    bl_base_receive(b);
    b->wants_detail = false;
    if (b->frame.whitening)
        unwhiten_detail(b);
    return memchr(x->data, true, x->n_bins) ? x : NULL;
}
