/*
 * Complex matrices that are too large for a SIMD lane, through BLAS and LAPACK:
 *
 *   sample covariance     R = (1 / K) sum x x^H
 *   Cholesky factor       R + loading I = L L^H
 *   eigendecomposition    R = U diag(values) U^H
 *
 * The rank of a covariance comes from the Marchenko-Pastur law: K snapshots of white noise in n
 * dimensions have their eigenvalues within (1 -+ sqrt(n / K))^2 times the noise power.
 *
 * Matrices are stored by columns, so a block of vectors is a matrix. Nothing here allocates, or
 * yields NaN from finite input.
 */
#ifndef BEAMLOOP_DSP_LINALG_H
#define BEAMLOOP_DSP_LINALG_H

#include "core/arena.h"

/* a^H b */
bl_cf32 bl_inner(const bl_cf32 *a, const bl_cf32 *b, int n);
float bl_energy(const bl_cf32 *x, int n);
/* out += gain * x */
void bl_add_scaled(bl_cf32 *out, const bl_cf32 *x, bl_cf32 gain, int n);
void bl_scale(bl_cf32 *x, bl_cf32 gain, int n);

/* out = a b, with n_rows and n_columns. */
void bl_product(bl_cf32 *out, const bl_cf32 *a, const bl_cf32 *b, int n_rows, int n_inner,
                int n_columns);
/* out = a^H b, likewise. */
void bl_adjoint_product(bl_cf32 *out, const bl_cf32 *a, const bl_cf32 *b, int n_rows, int n_inner,
                        int n_columns);

/* r = the mean of x x^H over n_vectors. */
void bl_covariance(bl_cf32 *r, const bl_cf32 *x, int n, int n_vectors);
/* r += gain * x x^H */
void bl_add_outer(bl_cf32 *r, const bl_cf32 *x, float gain, int n);
float bl_trace(const bl_cf32 *r, int n);

/*
 * r + loading I = L L^H; l may not be r. The loading is raised just above rounding, and further if
 * r is not positive definite.
 */
void bl_factor(bl_cf32 *l, const bl_cf32 *r, float loading, int n);
/* b = L^-1 b */
void bl_whiten(const bl_cf32 *l, bl_cf32 *b, int n, int n_columns);
/* b = (L L^H)^-1 b */
void bl_solve(const bl_cf32 *l, bl_cf32 *b, int n, int n_columns);

/* Gram-Schmidt, dropping columns that depend on earlier ones. Returns how many are left. */
int bl_orthonormalise(bl_cf32 *columns, int n, int n_columns);

typedef struct {
    int *integers;
    bl_cf32 *work;
    float *reals;

    int n;
    float *values;    /* falling */
    bl_cf32 *vectors; /* in the same order */
} bl_eigen;

void bl_eigen_init(bl_eigen *eigen, bl_arena *arena, int max_n);
void bl_eigen_run(bl_eigen *eigen, const bl_cf32 *r, int n);

/*
 * For a covariance of n_vectors: how many eigenvalues stand above the noise floor. *noise gets the
 * mean of the others.
 */
int bl_eigen_rank(const bl_eigen *eigen, int n_vectors, float *noise);

/* Replaces r's noise eigenvalues with their mean, which spares weights their scatter. */
void bl_flatten_noise(bl_eigen *eigen, bl_cf32 *r, int n, int n_vectors);

#endif
