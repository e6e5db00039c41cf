/*
 * Detectors for MC-CDMA users whose signatures are known. A signature h_k is a user's code through
 * its channel. With H the signatures, G the equal-gain despreaders and r the chips, x = G^H r and P
 * = G^H H:
 *
 *   matched filter    z_k = h_k^H r, or x_k with equal-gain chip weights
 *   decorrelator      z = P^-1 x
 *   MMSE              z = (H^H H + noise I)^-1 H^H r
 *   Bootstrap         z = (I - W) x,   W[k][j] += mu z_k sign(z_j) for j != k
 *
 * Source: P. Zong, "Signal Processing Topics in Multicarrier Modulation", 1998, which compares the
 * Bootstrap with the matched filter and the decorrelator. Here its step is normalised by each
 * user's amplitude, and it does not adapt to outputs that hold only noise.
 */
#ifndef BEAMLOOP_MULTIUSER_DESPREAD_H
#define BEAMLOOP_MULTIUSER_DESPREAD_H

#include "core/arena.h"

#include <beamloop/multiuser.h>

typedef struct {
    int n_antennas, n_chips, n_users;
    bl_cf32 *signatures; /* the caller's to fill: a vector for each user, with its amplitude */
    bl_cf32 *bank;       /* the equal-gain despreaders */
    bl_cf32 *coupling;   /* bank^H signatures */
    bl_cf32 *matrices[2], *mix;
} bl_despreader;

void bl_despreader_init(bl_despreader *despreader, bl_arena *arena, int n_antennas, int n_chips,
                        int n_users);

/* Call it once the signatures are there. MMSE does not need it. */
void bl_despreader_prepare(bl_despreader *despreader);

/* Each writes one user's weight vector, on any scale. noise is the power in each element. */
void bl_despreader_matched(const bl_despreader *despreader, int user, bl_chip_weights chip_weights,
                           bl_cf32 *weights);
void bl_despreader_decorrelate(bl_despreader *despreader, int user, bl_cf32 *weights);
void bl_despreader_mmse(bl_despreader *despreader, int user, float noise, bl_cf32 *weights);

/* z = (I - W) x on n real despreader outputs. W adapts to decorrelate each z from the others'
 * signs. */
typedef struct {
    int n, n_row;
    float *w;              /* n rows, with a zero diagonal */
    float *amplitudes;     /* of each x, which scale the steps */
    float *means, *powers; /* of each |z|, which part data from noise */
    float *x, *signs;
} bl_bootstrap;

void bl_bootstrap_init(bl_bootstrap *bootstrap, bl_arena *arena, int n);
void bl_bootstrap_reset(bl_bootstrap *bootstrap);

/* For the real and imaginary parts of the bank's outputs, interleaved: start at the decorrelator.
 */
void bl_bootstrap_preset(bl_bootstrap *bootstrap, bl_despreader *despreader);

/* Writes z, then adapts. A step of 1 would settle in about one symbol, whatever the input's scale.
 */
void bl_bootstrap_step(bl_bootstrap *bootstrap, const float *x, float step, float *z);

#endif
