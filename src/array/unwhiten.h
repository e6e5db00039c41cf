/*
 * Takes what was estimated behind a whitening filter back to the real antennas. With A the filter's
 * response in a bin,
 *
 *   h = A^-1 h_e,    w = A^H w_e,    R = A^-1 R_e A^-H
 */
#ifndef BEAMLOOP_ARRAY_UNWHITEN_H
#define BEAMLOOP_ARRAY_UNWHITEN_H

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

/* One bin's way back to the antennas, and to their scale. */
typedef struct {
    int m;
    bool is_whitened;
    double scale;                                       /* of signals */
    bl_cf64 inverse[BL_MAX_ANTENNAS * BL_MAX_ANTENNAS]; /* A^-1, if it is whitened */
} bl_bin_map;

/* Here bins->filter may be NULL. */
void bl_bin_map_init(bl_bin_map *map, const bl_whitened_bins *bins, int m, int bin, double scale);

/* Each reads its bin of a vector or matrix with rows of n. */
void bl_bin_map_vector(const bl_bin_map *map, const float *vector, int n, int bin, bl_cf64 *out);
void bl_bin_covariance(const bl_whitened_bins *bins, int m, int bin, bl_cf64 *out);

/* In place: a covariance goes to the antennas, and the antennas' weights come from them. */
void bl_bin_map_matrix(const bl_bin_map *map, bl_cf64 *matrix);
void bl_bin_map_weights_back(const bl_bin_map *map, bl_cf64 *weights);

/* The best antenna's SINR, as a mean over a sample of the bins. `antenna` may be NULL. */
double bl_unwhiten_best_sinr(const bl_whitened_bins *bins, int *antenna);

#endif
