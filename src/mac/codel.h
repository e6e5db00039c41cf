/*
 * Keeps a queue short by dropping packets, so that TCP slows down before it builds a delay. Bursts
 * pass, but once the delay has stayed above the target for an interval, drops come interval /
 * sqrt(count) apart.
 *
 * Source: K. Nichols and V. Jacobson, "Controlling Queue Delay" (CoDel), 2012. Here a packet is
 * judged as it arrives, by the queue before it.
 */
#ifndef BEAMLOOP_MAC_CODEL_H
#define BEAMLOOP_MAC_CODEL_H

#include <math.h>
#include <stdbool.h>

/* All zero is a new one. */
typedef struct {
    double next_drop_s; /* 0 while the queue is short */
    int n_drops;
} bl_codel;

static inline bool bl_codel_drops(bl_codel *c, bool is_above_target, double now_s,
                                  double interval_s)
{
    if (!is_above_target)
        *c = (bl_codel){0};
    if (!is_above_target || now_s < c->next_drop_s)
        return false;
    const bool drops = c->next_drop_s > 0;
    c->next_drop_s = now_s + interval_s / sqrt(++c->n_drops);
    return drops;
}

#endif
