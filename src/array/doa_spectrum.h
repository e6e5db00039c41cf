/*
 * Directions of arrival (DoA) from a spatial covariance R, as the peaks of a spectrum over the
 * steering vector a:
 *
 *   MUSIC (Schmidt)   1 / |E_n^H a|^2, where E_n holds the eigenvectors of the noise
 *   Capon             1 / (a^H R^-1 a)
 *   Bartlett          a^H R a
 *
 * On a uniform line, forward-backward spatial smoothing first decorrelates echoes from their
 * source.
 */
#ifndef BEAMLOOP_ARRAY_DOA_SPECTRUM_H
#define BEAMLOOP_ARRAY_DOA_SPECTRUM_H

#include "array/geometry.h"

typedef enum { BL_DOA_MUSIC, BL_DOA_CAPON, BL_DOA_BARTLETT } bl_doa_method;

extern const char *const bl_doa_method_names[];

typedef struct {
    double degrees;
    double power;      /* on one element */
    double confidence; /* 1 if it lies wholly in the signal subspace, 0 if by chance only */
} bl_bearing;

/*
 * r covers all channels, with entry (i, j) at j * m + i. n_sources is less than a subarray's
 * elements, or 0 to estimate it. Returns the count of bearings, which come strongest first.
 */
int bl_find_directions(const bl_geometry *geometry, const double _Complex *r, bl_doa_method method,
                       int n_sources, bl_bearing bearings[BL_MAX_ANTENNAS]);

/* The same, and the method's linear spectrum at each whole degree from -90 to 90, unless NULL. */
int bl_scan_directions(const bl_geometry *geometry, const double _Complex *r, bl_doa_method method,
                       int n_sources, bl_bearing bearings[BL_MAX_ANTENNAS], double *spectrum);

/* For the first n elements: passes one of the bearings at unit gain, and nulls the others. */
void bl_zero_forcing_beam(const bl_geometry *geometry, int n, const bl_bearing *bearings,
                          int n_bearings, int passed, double _Complex beam[BL_MAX_ANTENNAS]);

#endif
