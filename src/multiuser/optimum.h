/* The optimum space-time combiners of B. Hu (2006), on despread vectors. */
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

/* From those of `symbols` that are not 0. */
void bl_optimum_estimate(bl_optimum *optimum, const bl_block *block, const bl_cf32 *symbols);

/*
 * For mrc, msinr, mvdr, mmse or mpdr. The vector is cut into n_parts, one for each subcarrier,
 * which are weighed on their own and added; 1 weighs it jointly.
 */
void bl_optimum_solve_weights(bl_optimum *optimum, bl_detector_kind kind, int n_parts);

#endif
