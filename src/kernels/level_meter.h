/*
 * Sanitises and meters an antenna's samples: the sums of x and |x|^2, which give DC and level, and
 * counts of clipped and invalid values. Clipping is recognised by its flat tops, at any level.
 */
#ifndef BEAMLOOP_KERNELS_LEVEL_METER_H
#define BEAMLOOP_KERNELS_LEVEL_METER_H

#include "core/numeric.h"
#include "kernels/kernels.h"

/* All zero is a new one. */
typedef struct {
    /* Wide enough to add floats exactly, so that the order of the stretches does not matter. */
    long double _Complex sum;
    long double energy;
    uint64_t n_clipped, n_invalid;
} bl_level_meter;

/* Whether the n_at_peak values that share a stretch's extremes were cut off there. */
bool bl_is_flat_top(const bl_cf32 *x, int n_samples, int n_at_peak);

/* Also sets the stretch's invalid values to 0. */
static inline void bl_level_meter_add(bl_level_meter *meter, const bl_kernels *kernels, bl_cf32 *x,
                                      int n_samples)
{
    /*
     * A signal's extremes in a stretch are reached a few times; a clipped one's, again and again.
     * Empirical: fewer would take coarse quantisation for clipping.
     */
    enum { MIN_FLAT_TOP = 9 };
    bl_level_sums sums;
    kernels->sanitize(&sums, x, n_samples);
    meter->sum += sums.sum;
    meter->energy += sums.energy;
    if (sums.n_at_peak >= MIN_FLAT_TOP && bl_is_flat_top(x, n_samples, sums.n_at_peak))
        meter->n_clipped += sums.n_at_peak;
    meter->n_invalid += sums.n_invalid;
}

#endif
