/*
 * The sample covariance of each bin, averaged over as many neighbours as make it steady. With N
 * snapshots y and parabolic taps t:
 *
 *   R[k] = sum_j t[j] sum_n y[n][k + j] y[n][k + j]^H / (N sum_j t[j])
 *
 * The constants that the array's estimators share are here too.
 */
#ifndef BEAMLOOP_ARRAY_COVARIANCE_H
#define BEAMLOOP_ARRAY_COVARIANCE_H

#include "kernels/kernels.h"

/*
 * A Cholesky factor's diagonal loading, as a share of the diagonal, and the least noise power on
 * input of unit power. Both are just above single precision's rounding, 1.2e-7. They keep the
 * factor finite on noise-free input, and on dead or identical antennas.
 */
#define BL_DIAGONAL_LOADING 1e-6f
#define BL_MIN_NOISE 2e-7f

/*
 * The snapshots that a first stage averages for each of its inputs. Weights from K snapshots of m
 * inputs keep (K - m + 2) / (K + 1) of the ideal SINR (the Reed-Mallett-Brennan rule), so 32 lose
 * under 0.15 dB. More would widen the average across bins, and make the nulls shallower.
 */
enum { BL_SNAPSHOTS_PER_ELEMENT = 32 };

/*
 * The bias of a sample covariance's inverse is corrected by 1 - m / snapshots, but never by less
 * than this. Empirical: it only acts when there are hardly more snapshots than antennas.
 */
#define BL_MIN_SAMPLE_SHARE 0.2f

/*
 * The mean delay comes from the phase between bins this far apart. That is unambiguous up to a
 * quarter of the FFT's length, and half as noisy as between neighbours.
 */
enum { BL_SLOPE_LAG = 2 };

/* Entry (i, j) in one bin of a Hermitian matrix that is laid out as in kernels.h. */
bl_cf64 bl_hermitian_at(const float *matrix, int m, int n, int i, int j, int bin);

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
