#include "cell/base_members.h"

bl_peer_totals bl_peer_read_totals(const bl_peer *p)
{
    bl_peer_totals totals = p->totals;
    totals.user = p->user;
    totals.n_bytes_up = bl_arq_n_received(p->stream);
    totals.n_bytes_down = bl_arq_n_acked(p->stream);
    return totals;
}

static void count_packet(bl_base_totals *all, bl_peer *p, const bl_base_event *e)
{
    *(e->ok ? &all->n_ok : &all->n_bad) += 1;
    *(e->ok ? &all->n_cdma_ok : &all->n_cdma_bad) += e->is_cdma;
    if (!p)
        return;
    *(e->ok ? &p->totals.n_ok : &p->totals.n_bad) += 1;
    p->totals.n_cdma_ok += e->ok && e->is_cdma;
    /* A packet that failed may never have been sent, and then its bearings are the noise's. */
    if (e->ok && !e->is_cdma)
        p->totals.bearings = e->bearings;
}

void bl_base_emit(bl_base *b, bl_peer *p, const bl_grant *grant, bl_base_event event)
{
    if (event.kind == BL_BASE_PACKET)
        count_packet(&b->totals, p, &event);
    b->totals.n_refusals += event.kind == BL_BASE_REFUSAL;
    event.frame = b->n_frames - (event.is_cdma ? b->layout->profile.cell.cdma_frames - 1 : 0);
    if (p) {
        event.user = p->user;
        event.totals = bl_peer_read_totals(p);
    }
    if (grant) {
        event.has_grant = true;
        event.grant = *grant;
    }
    b->config.on_event(b->config.context, &event);
}

void bl_base_refuse(bl_base *b, uint16_t token, bool restart)
{
    if (b->control.n_grants < BL_MAX_GRANTS - BL_MAX_SLOTS)
        b->control.grants[b->control.n_grants++] =
            (bl_grant){.kind = BL_GRANT_REFUSAL,
                       .address = token,
                       .sounder = -1,
                       .ack = restart ? BL_REFUSAL_RESTART : 0};
}

void bl_base_evict(bl_base *b, int index, bool signed_off)
{
    bl_slot *slot = &b->scheduler.slots[index];
    bl_peer *p = b->owners[index];
    if (p) {
        p->stream->connected = p->is_member = false;
        p->left_at_frame = b->n_frames;
        bl_base_emit(b, p, &slot->grant,
                     (bl_base_event){.kind = BL_BASE_LEAVE, .signed_off = signed_off});
    }
    slot->taken = false;
    b->owners[index] = NULL;
}

static bl_peer *find_peer(bl_base *b, int user)
{
    for (bl_peer *p = b->peers; p < b->peers + b->totals.n_peers; p++)
        if (p->user == user)
            return p;
    return NULL;
}

/* The one that left first, among those whose data has reached the host. NULL if there is none. */
static bl_peer *longest_gone(bl_base *b)
{
    bl_peer *oldest = NULL;
    for (bl_peer *p = b->peers; p < b->peers + b->totals.n_peers; p++)
        if (!p->is_member && (!oldest || p->left_at_frame < oldest->left_at_frame) &&
            !bl_arq_awaits_host(p->stream))
            oldest = p;
    return oldest;
}

static bl_peer *new_peer(bl_base *b, int user)
{
    const bool is_full = b->totals.n_peers == BL_MAX_PEERS;
    bl_peer *p = is_full ? longest_gone(b) : &b->peers[b->totals.n_peers++];
    if (!p)
        return NULL;
    if (is_full) {
        b->forgotten_runs[p->user] = 1 + p->run;
        bl_base_emit(b, p, NULL, (bl_base_event){.kind = BL_BASE_FORGET});
    }
    *p = (bl_peer){.user = user, .stream = &b->config.host.streams[p - b->peers]};
    b->forgotten_runs[user] = 0;
    b->totals.n_users++;
    return p;
}

static void turn_away(bl_base *b, int index, bl_base_event_kind why, int user)
{
    bl_slot *slot = &b->scheduler.slots[index];
    if (why != BL_BASE_DUPLICATE)
        bl_base_refuse(b, slot->grant.address, why == BL_BASE_RESTART);
    bl_base_emit(b, NULL, NULL, (bl_base_event){.kind = why, .user = user});
    slot->taken = false;
}

/* Frees the slot that the same user still holds. Fails if someone is still sending in it. */
static bool release_old_slot(bl_base *b, const bl_peer *p)
{
    for (int other = 0; other < b->layout->n_slots; other++) {
        if (b->owners[other] != p)
            continue;
        /* One that restarts is silent for longer than this, while it ranges again. */
        if (b->scheduler.slots[other].last_heard + BL_PROBES > b->n_frames)
            return false;
        bl_base_evict(b, other, false);
    }
    return true;
}

void bl_base_admit(bl_base *b, int index, const bl_uplink_head *head)
{
    const int user = head->segment.user;
    bl_peer *known = find_peer(b, user);
    /* It would carry on in the middle of streams that begin anew here. */
    if (!known && b->forgotten_runs[user] == 1 + head->run) {
        turn_away(b, index, BL_BASE_RESTART, user);
        return;
    }
    bl_peer *p = known ? known : new_peer(b, user);
    if (!p || !release_old_slot(b, p)) {
        turn_away(b, index, p ? BL_BASE_DUPLICATE : BL_BASE_REFUSAL, user);
        return;
    }
    if (!known || p->run != head->run) {
        p->run = head->run;
        bl_arq_restart(p->stream, user);
        bl_arq_wake(&b->config.host);
    }
    bl_grant *grant = &b->scheduler.slots[index].grant;
    grant->kind = BL_GRANT_MEMBER;
    grant->address = (uint16_t)user;
    p->beam = (bl_beam){.mcs = BL_MCS_QPSK_1_2};
    p->stream->connected = p->is_member = true;
    b->owners[index] = p;
    bl_base_emit(b, p, grant, (bl_base_event){.kind = BL_BASE_JOIN});
}

static void take_status(bl_base *b, int index, const bl_uplink_status *status)
{
    const bl_layout *l = b->layout;
    bl_peer *p = b->owners[index];
    bl_beam_take_report(&p->beam, l, &status->report, b->config.downlink.geometry.n_subarrays);
    bl_arq_acknowledge(p->stream, status->ack);
    bl_arq_settle(p->stream, (uint32_t)b->n_frames - (uint32_t)l->grant_delay - 1, status->arrived);
    b->scheduler.slots[index].backlog_bytes = bl_layout_has_cdma(l) ? 0 : status->backlog_bytes;
}

void bl_base_deliver(bl_base *b, int index, const bl_uplink_head *head)
{
    bl_arq *stream = b->owners[index]->stream;
    b->scheduler.slots[index].last_heard = b->n_frames;
    if (head->has_status)
        take_status(b, index, &head->status);
    bl_segment segment = head->segment;
    if (head->is_version_1) {
        const uint32_t expected = (uint32_t)bl_arq_n_received(stream);
        segment.offset = expected + (uint32_t)(int16_t)(segment.offset - expected);
    }
    bl_arq_receive(stream, &segment);
    bl_arq_wake(&b->config.host);
}
