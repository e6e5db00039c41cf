/*
 * Importance sampling with a mixture. Errors come from rare fades, so a trial's n Rayleigh gains
 * are drawn at one of D mean powers 1 / q_i, q_i = ratio^i. With their energy E, the trial then
 * counts by the likelihood ratio
 *
 *   D / sum over i of q_i^n exp(E (1 - q_i)).
 */
#ifndef BEAMLOOP_SWEEP_MODELS_DEEP_FADES_H
#define BEAMLOOP_SWEEP_MODELS_DEEP_FADES_H

#include "core/random.h"

#include <math.h>

typedef struct {
    int n_depths;
    double ratio; /* of one depth's power to the next one's */
} bl_deep_fades;

static inline double bl_deep_fades_power(bl_deep_fades f, bl_random *random)
{
    return pow(f.ratio, -(double)(bl_random_bits(random) % (unsigned)f.n_depths));
}

/* For n_gains of that total energy: their true density over the mixture's. */
static inline double bl_deep_fades_weight(bl_deep_fades f, double energy, int n_gains)
{
    double mixture = 0, depth = 1;
    for (int i = 0; i < f.n_depths; i++, depth *= f.ratio)
        mixture += exp(energy * (1 - depth) + n_gains * log(depth));
    return f.n_depths / mixture;
}

#endif
