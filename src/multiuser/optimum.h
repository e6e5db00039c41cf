/*
 * The optimum space-time combiners, on despread vectors z. With g the wanted user's channel, R_in
 * the covariance of interference and noise, and R_z = R_in + g g^H, the output is w^H z for
 *
 *   MRC      w = g
 *   MSINR    w = R_in^-1 g        MVDR    w = R_in^-1 g / (g^H R_in^-1 g)
 *   MMSE     w = R_z^-1 g         MPDR    w = R_z^-1 g / (g^H R_z^-1 g)
 *
 * g is the LS channel estimate, and R_in the covariance of its residuals.
 *
 * Source: B. Hu, "Multicarrier DS-CDMA Communication Systems Using Smart Antennas", 2006. Its joint
 * covariances, (2.85) and (2.93), omit the frequency code's signs, which are part of g here.
 */
#ifndef BEAMLOOP_MULTIUSER_OPTIMUM_H
#define BEAMLOOP_MULTIUSER_OPTIMUM_H

#include "dsp/linalg.h"
#include "multiuser/block.h"

#include <beamloop/multiuser.h>

typedef struct {
    int n;
    /* From bl_optimum_estimate, or from a sweep that hands over the truth. */
    bl_cf32 *channel;
    bl_cf32 *r_in; /* the covariance of interference and noise */

    bl_cf32 *weights;
    bl_cf32 *residuals, *part, *factor;
    bl_eigen eigen;
} bl_optimum;

void bl_optimum_init(bl_optimum *optimum, bl_arena *arena, int n, int max_symbols);

/* Estimates channel and r_in from those of `symbols` that are not 0. */
void bl_optimum_estimate(bl_optimum *optimum, const bl_block *block, const bl_cf32 *symbols);

/*
 * For mrc, msinr, mvdr, mmse or mpdr. The vector is cut into n_parts, one for each subcarrier,
 * which are solved on their own and added; 1 solves it jointly.
 */
void bl_optimum_solve_weights(bl_optimum *optimum, bl_detector_kind kind, int n_parts);

#endif
