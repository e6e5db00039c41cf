/*
 * Takes what was estimated behind a whitening filter back to the real antennas. With A the filter's
 * response in a bin,
 *
 *   h = A^-1 h_e,    w = A^H w_e,    R = A^-1 R_e A^-H
 */
#ifndef BL_ARRAY_UNWHITEN_H
#define BL_ARRAY_UNWHITEN_H

#include "array/whitening.h"

/* Rows, vectors and matrices are as in kernels.h. */
typedef struct {
    const bl_whitening *filter;
    int n, n_span; /* the row length, and the bins that count */
    double first_cycles, step_cycles;
    const float *channel;
    const float *covariance; /* NULL for `noise` on each output */
    float noise;
} bl_whitened_bins;

/* Gives each antenna's SINR in a bin. The bin's channel and weights, in any scale, are changed in
 * place. Each may be NULL. */
void bl_unwhiten(const bl_whitened_bins *bins, int bin, bl_cf32 *channel, bl_cf32 *weights,
                 double *sinrs);

/* The best antenna's SINR, as a mean over a sample of the bins. `antenna` may be NULL. */
double bl_unwhiten_best_sinr(const bl_whitened_bins *bins, int *antenna);

#endif
