#include "cell/base_replay.h"

#include "cell/base_members.h"

static const double silent_db = 0; /* a block below this probably held no packet */

/* The slot of a packet's sender, or one for it. A newcomer sends on its home block. */
static int find_slot(const bl_base *b, int place, const bl_uplink_head *head)
{
    const bl_layout *l = b->layout;
    if (head->is_version_1 || bl_layout_has_cdma(l))
        return place;
    for (int index = 0; index < l->n_slots; index++)
        if (bl_peer_sent(b->owners[index], head))
            return index;
    for (int i = 0; i < l->n_slots; i++)
        if (!b->owners[(place + i) % l->n_slots])
            return (place + i) % l->n_slots;
    return place;
}

static void follow_sender(bl_base *b, int index, const bl_uplink_head *head)
{
    bl_base_plan *plan = bl_base_present_plan(b);
    if (b->owners[index] && !bl_peer_sent(b->owners[index], head))
        bl_base_evict(b, index, false);
    if (!bl_base_is_due(b, index) || plan->grants[index].kind == BL_GRANT_PROBE) {
        if (!b->owners[index])
            bl_scheduler_take(&b->scheduler, index, b->n_frames);
        plan->granted[index] = true;
        plan->grants[index] = b->scheduler.slots[index].grant;
        plan->grants[index].sounder = -1;
    }
    if (!b->owners[index])
        bl_base_admit(b, index, head);
}

void bl_base_follow_recording(bl_base *b)
{
    const int n_slots = b->layout->n_slots;
    bl_block_use *map = bl_base_present_plan(b)->map;
    bool is_astray[BL_MAX_SLOTS] = {0};
    for (int place = 0; place < n_slots; place++) {
        if (!b->results[place].ok)
            continue;
        const int index = find_slot(b, place, &b->heads[place]);
        follow_sender(b, index, &b->heads[place]);
        is_astray[index] |= map[place].owner != index;
        map[place] = (bl_block_use){index, b->results[place].mcs};
    }
    /* A block that may never have been granted is no lost packet. */
    for (int place = 0; place < n_slots; place++) {
        const int index = map[place].owner;
        if (index != BL_NOBODY && !b->results[place].ok &&
            (is_astray[index] || (place != index && !(b->results[place].sinr_db > silent_db))))
            map[place].owner = BL_NOBODY;
    }
}
