/*
 * The adaptive part of a generalised sidelobe canceller (GSC), in each lane. It minimises w^H R w
 * subject to C^H w = f, where C holds the steering vectors to protect:
 *
 *   w = w_q - B u,    w_q = C (C^H C)^-1 f,    u = (B^H R B)^-1 B^H R w_q
 *
 * The blocking matrix B spans the null space of C^H. u comes from block inversion, normalised LMS
 * or RLS. Source: Kapoor, Marchok and Huang, 1999, as in weights.h.
 */
#ifndef BEAMLOOP_ARRAY_CANCELLER_H
#define BEAMLOOP_ARRAY_CANCELLER_H

#include "array/geometry.h"
#include "core/arena.h"
#include "kernels/kernels.h"

typedef struct {
    const bl_kernels *kernels;
    int m, n, n_free;
    float *columns; /* vectors: the n_free of the blocking matrix, then the quiescent weights */
    float *u, *matrix, *blocked, *step, *gain, *plane;
} bl_canceller;

void bl_canceller_init(bl_canceller *canceller, bl_arena *arena, int m, int n);

/* A gain of 1 towards each bearing. */
void bl_canceller_constrain(bl_canceller *canceller, const bl_geometry *geometry,
                            const bl_bearings *bearings);

/* By block inversion, from a covariance. */
void bl_canceller_solve(bl_canceller *canceller, float *weights, const float *r);

/*
 * By LMS or RLS, over snapshots in their order. Each lane also learns from half_width neighbours on
 * either side. loading stands in for that much white noise.
 */
void bl_canceller_recurse(bl_canceller *canceller, float *weights, bl_adaptation adaptation,
                          const float *y, int n_snapshots, int half_width, float loading);

#endif
