/*
 * The eigendecomposition R = V diag(values) V^H of a Hermitian matrix, by LAPACK's zheev in double
 * precision. It is too rare and too irregular for a SIMD kernel.
 */
#ifndef BEAMLOOP_KERNELS_EIGEN_H
#define BEAMLOOP_KERNELS_EIGEN_H

#include <beamloop/types.h>

/* In rising order, of one bin of a matrix laid out as in kernels.h. Allocates. */
bool bl_eigenvalues(double *values, const float *matrix, int m, int n);

/* Replaces a Hermitian matrix, stored by columns, with its eigenvectors, in rising order. */
bool bl_eigenvectors(double *values, double _Complex *matrix, int m);

#endif
