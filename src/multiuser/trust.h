/*
 * Whether a detector may learn from its own decisions. One that has locked onto another user agrees
 * with itself for ever, and only the known symbols show it.
 */
#ifndef BEAMLOOP_MULTIUSER_TRUST_H
#define BEAMLOOP_MULTIUSER_TRUST_H

#include "core/numeric.h"

/* Zero is the start, where nothing speaks for or against it. */
typedef struct {
    float merit; /* 1 less the recent mean square error, so 0 for an output of 0 */
    bool earned, doubted;
} bl_trust;

/* Takes the output for a known symbol. Returns true if that has just lost the trust. */
static inline bool bl_trust_judge(bl_trust *t, bl_cf32 output, bl_cf32 known)
{
    const float worst_error = 4; /* so that one impulse cannot decide */
    const bool had = t->earned;
    t->merit += (1 - fminf(bl_power(known - output), worst_error) - t->merit) / 16;
    t->doubted = t->merit < (t->doubted ? 0.25f : -0.1f);
    t->earned = !t->doubted && (had || t->merit > 0.5f);
    return had && !t->earned;
}

#endif
