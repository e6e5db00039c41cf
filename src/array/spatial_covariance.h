/*
 * The spatial covariance of any signal, in each part of the band, by Welch's method without
 * overlap. With X[k] the antennas' Hann-windowed FFTs:
 *
 *   R[k] = the mean over the windows of X[k] X[k]^H
 */
#ifndef BEAMLOOP_ARRAY_SPATIAL_COVARIANCE_H
#define BEAMLOOP_ARRAY_SPATIAL_COVARIANCE_H

#include "kernels/fft.h"

#include <beamloop/array.h>

enum {
    BL_SPATIAL_BINS = 256, /* 16 times the longest delay between chains */
    BL_SPATIAL_BATCH = 16, /* windows that are summed in single precision */
    BL_DC_BINS = 3,        /* Hann's window spreads DC over one bin on either side */
    BL_SPATIAL_SAMPLES = BL_SPATIAL_BINS * BL_SPATIAL_BATCH
};

typedef struct {
    int m;
    uint64_t n_windows;
    double *sums; /* a matrix, laid out as in kernels.h */
    double _Complex dc_sums[BL_DC_BINS][BL_MAX_ANTENNAS];
    int n_batch_windows; /* in `batch`, which holds the latest samples' sums without their DC */

    bl_fft *fft;
    bl_cf32 *time, *bins;
    float *window, *snapshots, *batch;
} bl_spatial_covariance;

void bl_spatial_covariance_init(bl_spatial_covariance *spatial, bl_arena *arena, int m);
void bl_spatial_covariance_clear(bl_spatial_covariance *spatial);

/* Takes the whole windows among up to BL_SPATIAL_SAMPLES samples, and zeroes invalid ones. */
void bl_spatial_covariance_add(bl_spatial_covariance *spatial, bl_cf32 *const *channels,
                               int n_samples);

/* Entry (i, j) of sums that are laid out as these. */
double _Complex bl_spatial_entry(const double *sums, int m, int i, int j, int bin);

/* What undoes each chain's response in a bin. */
void bl_undo_chains(const bl_chains *chains, int m, int bin, double _Complex *undo);

/* Antenna i times the conjugate of j, as a share of the mean power, without the samples' mean. */
double _Complex bl_spatial_covariance_at(const bl_spatial_covariance *spatial, int i, int j,
                                         int bin);

static inline double bl_spatial_covariance_cycles(int bin)
{
    return (double)(bin < BL_SPATIAL_BINS / 2 ? bin : bin - BL_SPATIAL_BINS) / BL_SPATIAL_BINS;
}

/* Over the whole band, with the chains' differences undone. Entry (i, j) is at j * m + i. */
void bl_spatial_covariance_wideband(const bl_spatial_covariance *spatial, const bl_chains *chains,
                                    double _Complex *r);

#endif
