/*
 * Space-time detectors that adapt on known symbols, and then on their own decisions. filter.h has
 * the LMS and RLS updates.
 *
 *   symbol-based    y = w^H z, for a despread vector z
 *   chip-based      y = w^H X^T conj(c), for a symbol's chips X; w and the despreader c both adapt
 *
 * Source: B. Hu, "Multicarrier DS-CDMA Communication Systems Using Smart Antennas", 2006. Here c
 * starts at the user's code and keeps unit length, and convergence.h gates decision-directed
 * adaptation.
 */
#ifndef BEAMLOOP_MULTIUSER_TRAINED_H
#define BEAMLOOP_MULTIUSER_TRAINED_H

#include "multiuser/block.h"
#include "multiuser/convergence.h"
#include "multiuser/filter.h"

/*
 * The symbol-based form combines a despread vector. The chip-based form takes n_chips vectors for
 * each symbol, and adapts its despreading code too.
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
 * Returns the output from before it adapts. known is 0 for data, on which it does not adapt
 * while the known symbols come out wrong. If they had been right before, it starts afresh.
 */
bl_cf32 bl_trained_step(bl_trained *detector, const bl_cf32 *x, bl_cf32 known, int bits_per_symbol);

#endif
