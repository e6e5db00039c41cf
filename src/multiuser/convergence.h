/*
 * Whether a detector may adapt on its own decisions. One that has converged on another user agrees
 * with itself for ever, and only the known symbols d show it. So its outputs y are scored on those:
 *
 *   quality = 1 - running mean of min(|d - y|^2, 4)
 *
 * An output of 0 scores 0, a right one 1, and another user's about -1.
 */
#ifndef BEAMLOOP_MULTIUSER_CONVERGENCE_H
#define BEAMLOOP_MULTIUSER_CONVERGENCE_H

#include "core/numeric.h"

/* Zero is the start, where nothing speaks for or against it. */
typedef struct {
    float quality;
    bool converged, diverged;
} bl_convergence;

/* Takes the output for a known symbol. Returns true if a converged detector has just diverged. */
static inline bool bl_convergence_update(bl_convergence *t, bl_cf32 output, bl_cf32 known)
{
    /* The error of a wrong sign, so that one impulse cannot decide. */
    const float worst_error = 4;
    /* Known symbols in the mean. Empirical: more is steadier, and slower to see a fault. */
    const float memory = 16;
    /*
     * Empirical, with hysteresis. An untrained filter scores 0, and must not count as diverged. One
     * that has converged has an error 3 dB below the signal.
     */
    const float diverged_below = -0.1f, recovered_above = 0.25f, converged_above = 0.5f;
    const bool was_converged = t->converged;
    t->quality += (1 - fminf(bl_power(known - output), worst_error) - t->quality) / memory;
    t->diverged = t->quality < (t->diverged ? recovered_above : diverged_below);
    t->converged = !t->diverged && (was_converged || t->quality > converged_above);
    return was_converged && !t->converged;
}

#endif
