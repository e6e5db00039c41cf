#include "cell/base_state.h"

#include <string.h>

void bl_base_emit(const bl_base *b, bl_base_event event)
{
    event.frame = b->n_frames - (event.is_cdma ? b->layout->profile.cell.cdma_frames - 1 : 0);
    b->config.on_event(b->config.user.context, &event);
}

void bl_base_evict(bl_base *b, int index)
{
    bl_slot *slot = &b->scheduler.slots[index];
    if (b->owners[index])
        bl_base_emit(b, (bl_base_event){.kind = BL_BASE_LEAVE,
                                        .user = b->owners[index]->user,
                                        .grant = &slot->grant});
    slot->taken = false;
    b->owners[index] = NULL;
}

void bl_base_admit(bl_base *b, int index, const bl_uplink_head *head)
{
    const bl_arq_user *user = &b->config.user;
    bl_peer *p = b->peers;
    while (p < b->peers + b->n_peers && p->user != head->segment.user)
        p++;
    if (p == b->peers + BL_MAX_PEERS)
        return;
    const bool is_new = p == b->peers + b->n_peers;
    if (is_new)
        *p = (bl_peer){.user = head->segment.user, .stream = &b->streams[b->n_peers++]};
    for (int other = 0; other < b->layout->n_slots; other++) {
        if (b->owners[other] != p)
            continue;
        /* One that restarts is silent for longer than this, while it ranges again. */
        if (b->scheduler.slots[other].last_heard + BL_PROBES > b->n_frames) {
            bl_base_emit(b, (bl_base_event){.kind = BL_BASE_DUPLICATE, .user = p->user});
            b->scheduler.slots[index].taken = false;
            return;
        }
        bl_base_evict(b, other);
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
    b->owners[index] = p;
    bl_base_emit(b, (bl_base_event){.kind = BL_BASE_JOIN, .user = p->user, .grant = grant});
}

void bl_base_deliver(bl_base *b, int index, const bl_uplink_head *head)
{
    bl_peer *p = b->owners[index];
    b->scheduler.slots[index].last_heard = b->n_frames;
    if (b->config.downlink.scheme)
        bl_beam_take_report(&p->beam, b->layout, &head->report,
                            b->config.downlink.geometry.n_subarrays);
    bl_arq_acknowledge(p->stream, head->ack);
    bl_arq_receive(p->stream, &head->segment, &b->config.user, p->state);
}
