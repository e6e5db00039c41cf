#include "link/pairing.h"

static uint32_t draw_name(bl_pairing *p)
{
    return (uint32_t)bl_random_bits(&p->random) | 1u << 31;
}

void bl_pairing_init(bl_pairing *p, uint64_t seed)
{
    *p = (bl_pairing){.random = {seed}};
    p->names.invite = draw_name(p);
}

bl_sender bl_pairing_hear(bl_pairing *p, bool is_seeking, const bl_link_head *head)
{
    bl_link_names *own = &p->names;
    const bl_link_names *heard = &head->names;
    if (own->to && heard->from == own->to && heard->to == own->from)
        return BL_FROM_PEER;
    /* Our own frames may leak in, and our peer may not have seen yet that we are paired. */
    if (!is_seeking || heard->invite == own->invite || heard->invite == own->to)
        return BL_FROM_STRANGER;
    if (heard->to != own->invite && heard->accept != own->invite) {
        own->accept = head->is_seeking ? heard->invite : own->accept;
        return BL_FROM_STRANGER;
    }
    *own = (bl_link_names){.from = own->invite,
                           .to = heard->to == own->invite ? heard->from : heard->invite,
                           .invite = draw_name(p)};
    return BL_FROM_NEW_PEER;
}
