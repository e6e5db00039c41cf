/*
 * A numerically controlled oscillator (NCO), which shifts a signal in frequency:
 *
 *   x[i] *= exp(2 pi j (phase + i step) / 2^64)
 *
 * The phase is a 64-bit accumulator that wraps once a turn, so it never drifts or decays.
 */
#ifndef BEAMLOOP_DSP_NCO_H
#define BEAMLOOP_DSP_NCO_H

#include "core/numeric.h"

typedef struct {
    uint64_t phase, step;
} bl_nco;

static inline uint64_t bl_nco_turns(double turns)
{
    return (uint64_t)llrint(ldexp(bl_wrap_turns(turns), 62)) << 2;
}

static inline bl_cf32 bl_nco_next(bl_nco *oscillator)
{
    const float radians = (float)(int32_t)(oscillator->phase >> 32) * (float)(BL_PI * 0x1p-31);
    oscillator->phase += oscillator->step;
    return CMPLXF(cosf(radians), sinf(radians));
}

static inline void bl_nco_mix(bl_nco *oscillator, bl_cf32 *x, int n_samples)
{
    /* Runs start from exact phases, so no error builds up. Each costs one sine and cosine. */
    enum { RUN = 16 };
    if (!oscillator->step && !oscillator->phase)
        return;
    bl_cf32 turns[RUN];
    bl_nco within = {.step = oscillator->step};
    for (int i = 0; i < RUN; i++)
        turns[i] = bl_nco_next(&within);
    for (int first = 0; first < n_samples; first += RUN) {
        const int n = BL_MIN(RUN, n_samples - first);
        const bl_cf32 start = bl_nco_next(oscillator);
        oscillator->phase += oscillator->step * (uint64_t)(n - 1);
        for (int i = 0; i < n; i++)
            x[first + i] *= start * turns[i];
    }
}

#endif
