/* The measures that run the GSC detectors on uplink_model.h, and judge their weights by the truth.
 */
#ifndef BL_SWEEP_UPLINK_H
#define BL_SWEEP_UPLINK_H

#include "multiuser/iterative.h"
#include "multiuser/recursive.h"
#include "sweep/tally.h"
#include "sweep/uplink_model.h"

typedef struct {
    const bl_point *point;
    int n_symbols;
    bl_uplink_model model;
    bl_chip_grid grid;
    bl_iterative iterative;
    bl_recursive recursive;
    bl_cf32 *x, *sent, *known, *span, *weights;
    bl_cf32 *fingers, *outputs, *covariance, *factor; /* of the MMSE baseline */
    bl_periodogram periodogram;
} bl_uplink;

/* point must outlive it. Fails if the model or the detector cannot take the point. */
bool bl_uplink_init(bl_uplink *uplink, bl_arena *arena, const bl_point *point, bl_error *error);

void bl_uplink_run(bl_uplink *uplink, bl_random *random, bl_tally *tally);

#endif
