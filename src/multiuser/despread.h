/*
 * Linear detectors for MC-CDMA users whose signatures are known, and the Bootstrap detector, as
 * P. Zong (1998) compares them. A signature is a user's code through its channel.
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

/* z = (I - W) x on n real despreader outputs. W learns to decorrelate each z from the others'
 * signs. */
typedef struct {
    int n, n_row;
    float *w;              /* n rows, with a zero diagonal */
    float *amplitudes;     /* of each x, which scale the steps */
    float *means, *powers; /* of each |z|, which tell data from noise */
    float *x, *signs;
} bl_bootstrap;

void bl_bootstrap_init(bl_bootstrap *bootstrap, bl_arena *arena, int n);
void bl_bootstrap_reset(bl_bootstrap *bootstrap);

/* For the real and imaginary parts of the bank's outputs, in turn: start at the decorrelator. */
void bl_bootstrap_preset(bl_bootstrap *bootstrap, bl_despreader *despreader);

/* Writes z, then adapts. A step of 1 would settle in about one symbol, whatever the input's scale.
 */
void bl_bootstrap_step(bl_bootstrap *bootstrap, const float *x, float step, float *z);

#endif
