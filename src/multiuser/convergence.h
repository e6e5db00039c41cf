/*
 * Whether a detector may learn from its own decisions. One that has locked onto another user agrees
 * with itself for ever, and only the known symbols show it.
 */
#ifndef BEAMLOOP_MULTIUSER_CONVERGENCE_H
#define BEAMLOOP_MULTIUSER_CONVERGENCE_H

#include "core/numeric.h"

/* Zero is the start, where nothing speaks for or against it. */
typedef struct {
    float quality; /* 1 less the recent mean square error, so 0 for an output of 0 */
    bool converged, diverged;
} bl_convergence;

/* Takes the output for a known symbol. Returns true if that has just lost the trust. */
static inline bool bl_convergence_update(bl_convergence *t, bl_cf32 output, bl_cf32 known)
{
    const float worst_error = 4; /* so that one impulse cannot decide */
    const bool was_converged = t->converged;
    t->quality += (1 - fminf(bl_power(known - output), worst_error) - t->quality) / 16;
    t->diverged = t->quality < (t->diverged ? 0.25f : -0.1f);
    t->converged = !t->diverged && (was_converged || t->quality > 0.5f);
    return was_converged && !t->converged;
}

#endif
