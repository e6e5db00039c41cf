/* The base's uplink: what each frame's packets, soundings and ranging codes mean for the MAC. */
#include "cell/base.h"

#include "array/unwhiten.h"
#include "cell/base_members.h"
#include "cell/base_replay.h"
#include "core/numeric.h"

#include <string.h>

/* Always from the top layer down, so that each mobile's SINR is steady enough to pick an MCS. */
static void decode_block(void *context, int block, int thread)
{
    bl_base *b = context;
    const bl_layout *l = b->layout;
    const uint32_t frame = (uint32_t)b->n_frames;
    bl_uplink_rx *decoder = &b->decoders[thread];
    for (int layer = l->profile.cell.share - 1; layer >= 0; layer--) {
        const int index = layer * l->n_blocks + block;
        const bl_block_use *use = &bl_base_present_plan(b)->map[index];
        const bool is_expected = use->owner != BL_NOBODY && bl_base_is_due(b, use->owner);
        const bl_placement place = {block, layer, is_expected ? use->mcs : l->lowest_mcs};
        bl_uplink_result *result = &b->results[index];
        if (!is_expected && !b->config.is_replay)
            continue;
        bl_uplink_rx_decode(decoder, b->frame.bins, frame, &place, b->config.is_replay, result);
        if (result->ok && b->wants_detail) {
            bl_uplink_overview_add(&b->detail, decoder, b->frame.bins, block);
            b->detail_mcs_set |= 1U << result->mcs;
        }
        if (b->config.on_packet)
            bl_uplink_detail_fill(&b->packet_details[index], decoder, &b->frame, block);
        /* A channel that fades is not known well enough, antenna by antenna, to subtract it. */
        if (result->ok && layer > 0 && !l->profile.dense_pilots)
            bl_uplink_rx_cancel(decoder, b->frame.bins, frame, &place, result);
        result->ok = result->ok && bl_uplink_read(result->packet, l->packet_bytes[result->mcs],
                                                  result->is_version_1, &b->heads[index]);
    }
}

static void hand_out_packet(const bl_base *b, const bl_peer *p, int place)
{
    const bl_layout *l = b->layout;
    const bl_uplink_result *result = &b->results[place];
    b->config.on_packet(
        b->config.packet_context,
        &(bl_frame){.status = result->ok ? BL_FRAME_OK : BL_FRAME_BAD_CRC,
                    .sample = b->n_frames * l->n_frame + l->uplink_at,
                    .packet = {.mcs = result->mcs, .sequence = (uint32_t)b->n_frames},
                    .cfo_hz = result->cfo_subcarriers * l->rate_hz / l->grid->n_fft,
                    .sinr_db = result->sinr_db,
                    .detail = &b->packet_details[place]},
        p->user);
}

/* `index` is the slot, and `place` the packet's in the map. */
static void take_packet(bl_base *b, int index, int place, int n_packets)
{
    const bl_layout *l = b->layout;
    bl_uplink_result *result = &b->results[place];
    const bl_uplink_head *head = &b->heads[place];
    if (result->ok && !b->owners[index])
        bl_base_admit(b, index, head);
    bl_peer *p = b->owners[index];
    result->ok = result->ok && bl_peer_sent(p, head);
    if (p && result->ok) {
        p->beam.bearings = result->bearings;
        bl_base_deliver(b, index, head);
    }
    if (p && b->config.on_packet)
        hand_out_packet(b, p, place);
    bl_grant used = bl_base_present_plan(b)->grants[index];
    used.block = place % l->n_blocks;
    used.layer = place / l->n_blocks;
    used.power_db = bl_grant_total_power_db(&used, n_packets);
    bl_base_emit(
        b, p, &used,
        (bl_base_event){.kind = BL_BASE_PACKET,
                        .user = -1,
                        .ok = result->ok,
                        .mcs = result->mcs,
                        .n_bytes = result->ok ? head->segment.n_bytes : 0,
                        .sinr_db = result->sinr_db,
                        .cfo_subcarriers = result->cfo_subcarriers,
                        .bearings = result->bearings,
                        .n_whitening_taps = b->frame.whitening ? b->frame.whitening->n_taps : 0,
                        .report = result->ok ? head->status.report : (bl_beam_report){0}});
}

/* Takes all that a slot was granted in this frame. Returns whether its mobile signed off. */
static bool take_packets(bl_base *b, int index, bl_map_entry *entries)
{
    const bl_layout *l = b->layout;
    const bl_base_plan *plan = bl_base_present_plan(b);
    int places[BL_MAX_SLOTS], n = 0, n_ok = 0;
    for (int place = 0; place < l->n_slots; place++)
        if (plan->map[place].owner == index)
            places[n++] = place;
    bl_packet_quality packets[BL_MAX_SLOTS];
    double cfo_sum = 0;
    bool signs_off = false;
    for (int i = 0; i < n; i++) {
        const bl_uplink_result *result = &b->results[places[i]];
        take_packet(b, index, places[i], n);
        packets[i] = (bl_packet_quality){places[i] % l->n_blocks, result->ok, result->sinr_db};
        n_ok += result->ok;
        cfo_sum += result->ok ? result->cfo_subcarriers : 0;
        signs_off |= result->ok && b->heads[places[i]].signs_off;
    }
    if (n)
        bl_scheduler_take_packets(&b->scheduler, &b->scheduler.slots[index], &plan->grants[index],
                                  packets, n, n_ok ? cfo_sum / n_ok : NAN);
    const bl_peer *p = b->owners[index];
    for (int i = 0; p && i < n; i++)
        entries[places[i]] =
            (bl_map_entry){(uint16_t)p->user, true, plan->map[places[i]].mcs, p->beam.mcs};
    return signs_off;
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
                    bl_uplink_read(x->packet, l->cdma_packet_bytes,
                                   f->packet.transfer != BL_CELL_VERSION, &head) &&
                    bl_peer_sent(b->owners[index], &head);
    /* One that has only just joined did not know so in time. In a replay, the packet overrules. */
    if (!ok && used.kind != BL_GRANT_MEMBER)
        return;
    if (ok)
        bl_base_deliver(b, index, &head);
    b->results[index].ok = ok;
    bl_base_emit(
        b, b->owners[index], &used,
        (bl_base_event){.kind = BL_BASE_PACKET,
                        .ok = ok,
                        .mcs = l->profile.cell.cdma_mcs,
                        .n_bytes = ok ? head.segment.n_bytes : 0,
                        .sinr_db = x->found ? f->sinr_db : NAN,
                        .cfo_subcarriers = x->found ? f->cfo_hz * l->grid->n_fft / l->rate_hz : NAN,
                        .report = ok ? head.status.report : (bl_beam_report){0},
                        .is_cdma = true,
                        .delay_samples =
                            x->found ? (double)f->sample + f->delay_samples - l->uplink_at : NAN});
}

static void receive_cdma(bl_base *b, int place)
{
    const bl_layout *l = b->layout;
    if (place == 0)
        b->run = *bl_base_present_plan(b);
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
    if (b->config.is_replay)
        bl_base_follow_recording(b);
    bl_base_event allocation = {.kind = BL_BASE_ALLOCATION, .user = -1};
    bool has_members = false;
    for (int index = 0; index < l->n_slots; index++) {
        bl_slot *slot = &b->scheduler.slots[index];
        const bl_grant *used = &bl_base_present_plan(b)->grants[index];
        if (!bl_base_is_due(b, index))
            continue;
        const bool signs_off = take_packets(b, index, allocation.map);
        has_members |= b->owners[index] != NULL;
        if (used->sounder >= 0)
            bl_scheduler_take_sounding(&b->scheduler, slot, b->n_frames, used,
                                       &sounders[used->sounder]);
        if (signs_off || bl_scheduler_has_expired(&b->scheduler, slot, b->n_frames))
            bl_base_evict(b, index, signs_off);
    }
    if (has_members)
        bl_base_emit(b, NULL, NULL, allocation);
    answer_newcomers(b, newcomers);
}

void bl_base_receive(bl_base *b)
{
    const int place = bl_layout_cdma_place(b->layout, b->n_frames);
    b->control.n_grants = 0; /* the last frame's refusals have gone out */
    for (int i = 0; i < b->layout->n_slots; i++)
        b->results[i].ok = false;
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
    b->detail_mcs_set = 0;
    b->wants_detail = true;
    bl_base_receive(b);
    b->wants_detail = false;
    if (b->frame.whitening)
        unwhiten_detail(b);
    return memchr(x->data, true, x->n_bins) ? x : NULL;
}

uint32_t bl_base_detail_mcs_set(const bl_base *b)
{
    return b->detail_mcs_set;
}
