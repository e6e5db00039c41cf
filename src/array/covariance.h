/* A covariance for each bin, averaged over as many neighbours as it takes to make it steady. */
#ifndef BEAMLOOP_ARRAY_COVARIANCE_H
#define BEAMLOOP_ARRAY_COVARIANCE_H

#include "kernels/kernels.h"

/* A parabola over half_width bins on each side. */
void bl_smoothing_taps(float *taps, int half_width);

int bl_half_width_for(int min_snapshots, int n_per_bin);

/*
 * y holds n_snapshots vectors, which are 0 where the row `used` is. Those bins get their
 * neighbours' covariance. work has room for a matrix.
 */
void bl_average_covariance(const bl_kernels *kernels, float *r, float *work, const float *y,
                           int n_snapshots, const float *used, int half_width, int m, int n);

#endif
