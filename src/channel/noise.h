/*
 * White Gaussian noise for the virtual air, which needs tens of millions of samples a second. A
 * uniform number u becomes Q^-1(u), from a table with straight lines between its points. The tails
 * are exact.
 */
#ifndef BEAMLOOP_CHANNEL_NOISE_H
#define BEAMLOOP_CHANNEL_NOISE_H

#include "core/random.h"

/* As bl_add_noise, but faster, and with other samples. */
void bl_add_tabled_noise(bl_random *random, float amplitude, bl_cf32 *x, int n_samples);

#endif
