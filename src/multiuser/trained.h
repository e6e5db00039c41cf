/* Space-time detectors that learn from known symbols and then from their own decisions (B. Hu,
 * 2006). */
#ifndef BEAMLOOP_MULTIUSER_TRAINED_H
#define BEAMLOOP_MULTIUSER_TRAINED_H

#include "multiuser/block.h"
#include "multiuser/convergence.h"
#include "multiuser/filter.h"

/*
 * The symbol-based form weighs a despread vector. The chip-based form takes n_chips vectors for
 * each symbol, and learns its despreading code too.
 */
typedef struct {
    int n, n_chips;
    bl_filter combiner, despreader;
    bl_convergence convergence;
    bl_cf32 *despread, *combined;
} bl_trained;

/* n_chips is 0 for the symbol-based form. */
void bl_trained_init(bl_trained *detector, bl_arena *arena, int n, int n_chips,
                     const bl_training *training);

/* code is for the chip-based form. */
void bl_trained_reset(bl_trained *detector, const float *code);

/*
 * Returns the output from before it adapts. known is 0 for data, from which it does not learn
 * while the known symbols come out wrong. If they had been right before, it starts afresh.
 */
bl_cf32 bl_trained_step(bl_trained *detector, const bl_cf32 *x, bl_cf32 known, int bits_per_symbol);

#endif
