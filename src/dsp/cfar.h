/*
 * The threshold of a constant false alarm rate (CFAR) detector, as a multiple of its noise floor.
 *
 * A sum of n independent noise powers is gamma distributed, and its cube root is nearly Gaussian
 * (the Wilson-Hilferty approximation). So the sum passes
 *
 *   mean * (1 - 1 / (9 n) + z / sqrt(9 n))^3
 *
 * with a probability of about Q(z): 1.3e-3 for z = 3, 3.2e-5 for 4, and 2.9e-7 for 5.
 */
#ifndef BEAMLOOP_DSP_CFAR_H
#define BEAMLOOP_DSP_CFAR_H

/* The factor on the mean, for n = n_terms and z = sigmas. */
float bl_cfar_factor(float n_terms, float sigmas);

#endif
