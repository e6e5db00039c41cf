/*
 * The MC-CDMA downlink of P. Zong (1998): BPSK users share one channel, whose subcarriers fade
 * independently. The matched, decorrelating, MMSE and Bootstrap detectors run on it.
 */
#ifndef BL_SWEEP_DOWNLINK_H
#define BL_SWEEP_DOWNLINK_H

#include "core/random.h"
#include "multiuser/despread.h"
#include "sweep/scenario.h"
#include "sweep/tally.h"

typedef struct {
    const bl_point *point;
    int n_chips, n_users, n_row;
    bl_despreader despreader;
    bl_bootstrap bootstrap;
    float *codes;
    bl_cf32 *signatures, *weights, *gram, *factor;
    /* Rows that turn a vector of bits, then unit noises, into each despreader's output. */
    float *mixing, *sources, *x, *z;
} bl_downlink;

/* point must outlive it. Fails if the model or the detector cannot take the point. */
bool bl_downlink_init(bl_downlink *downlink, bl_arena *arena, const bl_point *point,
                      bl_error *error);

/* Draws one channel, and adds the SINR and error rate that user 0's weights give on it. */
void bl_downlink_run(bl_downlink *downlink, bl_random *random, bl_tally *tally);

#endif
