/*
 * Blind and group-blind detection from the signal subspace. U and Lambda are the covariance's
 * largest eigenpairs, and sigma^2 is the mean of the other eigenvalues. The blind channel estimate
 * p is the unit vector in the span of the user's code that maximises |U^H p|. Then
 *
 *   decorrelating    w = U (Lambda - sigma^2 I)^-1 U^H p
 *   MMSE             w = U Lambda^-1 U^H p
 *   group-blind      w = U Lambda^-1 A (A^H Lambda^-1 A)^-1 e_1,    A = U^H P
 *
 * where P holds the known signatures, the wanted one first. The rank is Wax and Kailath's AIC or
 * MDL.
 *
 * Source: B. Hu, "Multicarrier DS-CDMA Communication Systems Using Smart Antennas", 2006, after X.
 * Wang, H. V. Poor and A. Host-Madsen. The group-blind detector is their hybrid form II.
 */
#ifndef BEAMLOOP_MULTIUSER_SUBSPACE_H
#define BEAMLOOP_MULTIUSER_SUBSPACE_H

#include "dsp/linalg.h"

typedef enum { BL_RANK_AIC, BL_RANK_MDL } bl_rank_rule;

typedef struct {
    int n, rank;
    bl_cf32 *vectors; /* orthonormal */
    float *values, noise;
    float loading; /* added to the values for the weights; 0 after bl_subspace_signature */

    bl_eigen eigen;
    bl_cf32 *matrices[4];
} bl_subspace;

/* A basis or a group has up to n columns. */
void bl_subspace_init(bl_subspace *subspace, bl_arena *arena, int n);

/* By decomposing the covariance of n_vectors. A rank of 0 is estimated by the rule. */
void bl_subspace_estimate(bl_subspace *subspace, const bl_cf32 *x, int n_vectors, int rank,
                          bl_rank_rule rule);

/*
 * Finds the unit vector in the span of `basis` that lies most within the subspace: a user's
 * signature, up to a phase. Returns the share that lies outside, which is least at the true delay.
 */
float bl_subspace_signature(bl_subspace *subspace, const bl_cf32 *basis, int n_columns,
                            bl_cf32 *signature);

/* Instead, for a signature from known symbols, which is not quite that of the symbols to come. */
void bl_subspace_allow_mismatch(bl_subspace *subspace, const bl_cf32 *signature);

/* The blind detector's weights, on any scale: decorrelating, or else MMSE. */
void bl_subspace_solve_weights(bl_subspace *subspace, const bl_cf32 *signature, bool decorrelate,
                               bl_cf32 *weights);

/* Passes the first of the signatures, nulls the others, and treats all else by MMSE. */
void bl_subspace_solve_group_weights(bl_subspace *subspace, const bl_cf32 *signatures,
                                     int n_signatures, bl_cf32 *weights);

#endif
