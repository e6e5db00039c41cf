/*
 * Link adaptation: the most demanding MCS whose SINR threshold, plus a margin, the link meets. An
 * outer loop (OLLA) raises the margin after each lost packet and lowers it after each good one, so
 * the packet error rate settles at success_step / (success_step + loss_step).
 */
#ifndef BEAMLOOP_MAC_RATE_CONTROL_H
#define BEAMLOOP_MAC_RATE_CONTROL_H

#include "core/numeric.h"

#include <beamloop/profile.h>

/* The effective SINR at which long LDPC frames arrive in white noise, with 0.5 dB to spare. */
extern const double bl_ldpc_needed_db[BL_N_MCS];

typedef struct {
    double min_margin_db, max_margin_db;
    double loss_step_db, success_step_db;
} bl_outer_loop;

/* The margin after one more packet. */
static inline double bl_outer_loop_step(const bl_outer_loop *loop, double margin_db, bool ok)
{
    return BL_CLAMP(margin_db + (ok ? -loop->success_step_db : loop->loss_step_db),
                    loop->min_margin_db, loop->max_margin_db);
}

/* `allowed` has a bit for each MCS that has a threshold. `lowest` serves if none is met. */
static inline bl_mcs bl_choose_mcs(const double *thresholds_db, unsigned allowed, bl_mcs lowest,
                                   double sinr_db, double margin_db)
{
    bl_mcs best = lowest;
    for (bl_mcs mcs = lowest + 1; mcs < BL_N_MCS; mcs++)
        if (allowed >> mcs & 1 && thresholds_db[mcs] + margin_db <= sinr_db &&
            thresholds_db[mcs] > thresholds_db[best])
            best = mcs;
    return best;
}

#endif
