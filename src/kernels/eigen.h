/* What goes to LAPACK: work that is too rare or too irregular for a lane of its own. */
#ifndef BEAMLOOP_KERNELS_EIGEN_H
#define BEAMLOOP_KERNELS_EIGEN_H

#include <beamloop/types.h>

/* In rising order, of one bin of a matrix laid out as in kernels.h. Allocates. */
bool bl_eigenvalues(double *values, const float *matrix, int m, int n);

/* Replaces a Hermitian matrix, stored by columns, with its eigenvectors, in rising order. */
bool bl_eigenvectors(double *values, double _Complex *matrix, int m);

#endif
