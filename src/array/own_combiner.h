/* A caller's function in place of the weights that the equaliser has found. */
#ifndef BEAMLOOP_ARRAY_OWN_COMBINER_H
#define BEAMLOOP_ARRAY_OWN_COMBINER_H

#include "array/channel_estimator.h"
#include "array/unwhiten.h"

#include <beamloop/combiner.h>

#include <stdatomic.h>

/* One for a receiver, which its threads share. */
typedef struct {
    bl_weights_function function;
    void *context;
    atomic_bool *stop; /* is set by the first failure */
    atomic_int fault;  /* the first; 0 for none */
} bl_own_combiner;

/* One for each decoding thread. */
typedef struct {
    bl_own_combiner *combiner; /* NULL if there is none */
    bl_cf64 *h, *r, *w;
    bl_bin_map *maps;
} bl_own_weights;

void bl_own_weights_init(bl_own_weights *own, bl_arena *arena, bl_own_combiner *combiner, int m,
                         int n);

/*
 * Shows the function the estimator's used bins as the antennas have them, with signals times
 * `scale`, and leaves `weights` and `sinr` as any combiner does.
 */
void bl_own_weights_solve(bl_own_weights *own, bl_estimator *estimator,
                          const bl_whitened_bins *bins, double scale);

/* False once the function has failed. Frames that come after that are not its work. */
bool bl_own_combiner_check(const bl_own_combiner *combiner, bl_error *error);

/* A bin's covariance as the antennas have it, with the loading that keeps it invertible. */
void bl_antenna_covariance(const bl_bin_map *map, const bl_whitened_bins *bins, int bin,
                           bl_cf64 *r);

#endif
