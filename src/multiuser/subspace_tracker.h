/*
 * Tracks the signal subspace U a vector x at a time, with forgetting factor gamma.
 *
 * PASTd, B. Yang's projection approximation subspace tracking with deflation, takes each column u:
 *
 *   y = u^H x,   lambda = gamma lambda + |y|^2,   u += (x - u y) conj(y) / lambda,   x -= u y
 *
 * NAHJ-FST, the noise-averaged Hermitian-Jacobi form of D. Rabideau's fast subspace tracking, adds
 * the residual of x to U as a column. With z = U^H x and S the covariance within U, it forms
 *
 *   G = gamma blockdiag(S, sigma^2) + z z^H
 *
 * Jacobi rotations clear the new column's entries, and the weakest column joins the noise.
 *
 * Source: B. Hu, "Multicarrier DS-CDMA Communication Systems Using Smart Antennas", 2006. Here NAHJ
 * always pivots on the new column, which keeps U orthonormal in single precision, and its noise
 * update has gamma where the source prints sqrt(gamma).
 */
#ifndef BEAMLOOP_MULTIUSER_SUBSPACE_TRACKER_H
#define BEAMLOOP_MULTIUSER_SUBSPACE_TRACKER_H

#include "multiuser/subspace.h"

#include <beamloop/multiuser.h>

typedef struct {
    bl_subspace_method method;
    int n, rank;
    float forgetting;
    float noise, weight; /* sums over time, as are the powers */
    int n_steps;
    bl_cf32 *vectors; /* with room for one more */
    bl_cf32 *powers; /* a matrix of rank + 1: their covariance, of which PASTd keeps the diagonal */
    bl_cf32 *residual, *parts;
} bl_subspace_tracker;

static inline bool bl_subspace_is_tracked(bl_subspace_method method)
{
    return method == BL_SUBSPACE_PASTD || method == BL_SUBSPACE_NAHJ;
}

/* rank is less than n. Columns to spare let it see a user that comes. */
void bl_subspace_tracker_init(bl_subspace_tracker *tracker, bl_arena *arena,
                              bl_subspace_method method, int n, int rank, float forgetting);
void bl_subspace_tracker_reset(bl_subspace_tracker *tracker);

/* x is of about unit power, or silent. */
void bl_subspace_tracker_step(bl_subspace_tracker *tracker, const bl_cf32 *x);

/* With `trim`, the columns that hold only noise are left out. */
void bl_subspace_tracker_read(const bl_subspace_tracker *tracker, bool trim, bl_subspace *subspace);

/*
 * A block's subspace by any method. A tracker, which only those methods need, goes on from the
 * first n_seen vectors, or starts anew if that is 0.
 */
void bl_subspace_of_block(bl_subspace *subspace, bl_subspace_tracker *tracker,
                          bl_subspace_method method, const bl_cf32 *x, int n_seen, int n_vectors);

#endif
