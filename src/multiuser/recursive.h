/*
 * The LMS form of iterative.h's sidelobe cancellers and RAKE, which follows a channel as it
 * changes. For each finger c_l, with B the blocking matrix, d the symbol and the CFO left out:
 *
 *   y_l = c_l^H x - u_l^H B^H x,    u_l += mu_u conj(y_l) B^H x
 *   z = a^H y / |a|^2,              a_l += mu_a (y_l - a_l d) conj(d)
 *
 * Source: J.-H. Deng and T.-S. Lee, "An Iterative Maximum SINR Receiver for Multicarrier CDMA
 * Systems Over a Multipath Fading Channel With Frequency Offset", 2003. Here mu_u is normalised,
 * and once the receiver has converged the cancellers adapt on y_l - a_l d.
 */
#ifndef BEAMLOOP_MULTIUSER_RECURSIVE_H
#define BEAMLOOP_MULTIUSER_RECURSIVE_H

#include "multiuser/block.h"
#include "multiuser/chips.h"
#include "multiuser/convergence.h"

typedef struct {
    int n, n_fingers, n_blocked;
    /* The cancellers' step as a share of the blocked power, or else as it is; the paths' step. */
    float relative_step, fixed_step, path_step;
    float blocked_power;
    bl_convergence convergence;
    bl_cf32 *blocking, *fingers, *u, *paths, *blocked, *outputs;
} bl_recursive;

/* The carrier offset must lie within a sixth of a subcarrier of cfo_subcarriers. */
void bl_recursive_init(bl_recursive *receiver, bl_arena *arena, const bl_chip_grid *grid,
                       const float *code, double cfo_subcarriers, int n_antennas);
void bl_recursive_reset(bl_recursive *receiver);

/* Takes one vector, whose carrier has turned by `carrier`. known is 0 for data. Returns the symbol.
 */
bl_cf32 bl_recursive_step(bl_recursive *receiver, const bl_cf32 *x, bl_cf32 carrier, bl_cf32 known,
                          int bits_per_symbol);

/* Writes the one weight vector that cancellers and RAKE now amount to, on any scale. */
void bl_recursive_weights(bl_recursive *receiver, bl_cf32 *weights);

#endif
