/* Who holds which of the base's slots. Each function takes the slot's index. */
#ifndef BEAMLOOP_CELL_BASE_MEMBERS_H
#define BEAMLOOP_CELL_BASE_MEMBERS_H

#include "cell/base_state.h"

void bl_base_admit(bl_base *base, int index, const bl_uplink_head *head);
void bl_base_evict(bl_base *base, int index, bool signed_off);
void bl_base_deliver(bl_base *base, int index, const bl_uplink_head *head);

/* Adds a refusal to the next downlink, unless that has too many. */
void bl_base_refuse(bl_base *base, uint16_t token, bool restart);

/* Counts and reports an event of the frame that is being received. peer and grant may be NULL. */
void bl_base_emit(bl_base *base, bl_peer *peer, const bl_grant *grant, bl_base_event event);

static inline bool bl_peer_sent(const bl_peer *peer, const bl_uplink_head *head)
{
    return peer && peer->user == head->segment.user && peer->run == head->run;
}

bl_peer_totals bl_peer_read_totals(const bl_peer *peer);

#endif
