/*
 * How a link's two ends find each other, and know each other's frames. Each pairing has two random
 * names, `from` and `to`. An end that has heard nothing for a while is seeking, and may then pair
 * anew:
 *
 *   1. Each end's frames carry an invitation, which is the name that it will take next.
 *   2. An end that hears a seeking stranger sends that invitation back, as `accept`.
 *   3. An end that gets its own invitation back takes that name. The other follows when it sees it.
 *
 * An invitation is never used twice, so no recorded frame can start a pairing or belong to a later
 * one.
 */
#ifndef BEAMLOOP_LINK_PAIRING_H
#define BEAMLOOP_LINK_PAIRING_H

#include "core/random.h"
#include "link/head.h"

typedef struct {
    bl_link_names names;
    bl_random random;
} bl_pairing;

void bl_pairing_init(bl_pairing *pairing, uint64_t seed);

typedef enum { BL_FROM_STRANGER, BL_FROM_PEER, BL_FROM_NEW_PEER } bl_sender;

/* After BL_FROM_NEW_PEER, the frame's other fields still belong to no pairing. */
bl_sender bl_pairing_hear(bl_pairing *pairing, bool is_seeking, const bl_link_head *head);

#endif
