/*
 * Maximum-likelihood direction of arrival (DoA) of a user whose pilots are known, under Gaussian
 * interference from any direction. With h an estimate of the user's channel and P the inverse
 * covariance of all else, a steering vector a explains this share of h:
 *
 *   |a^H P h|^2 / (a^H P a * h^H P h)
 *
 * Numerator and denominator are each summed over the bins. Several paths are found by alternating
 * projection: each is sought in turn, with the others fixed. An interferer, however strong, makes
 * no peak.
 */
#ifndef BEAMLOOP_ARRAY_DOA_ML_H
#define BEAMLOOP_ARRAY_DOA_ML_H

#include "array/geometry.h"
#include "core/arena.h"

typedef struct {
    const bl_geometry *geometry;
    int n, first_deg, n_angles;
    double _Complex *steerings; /* one for each whole degree */
    /* Sums over any bins, times and subarrays. Entry (i, j) is at i * n + j. */
    double _Complex *numerator;   /* of P h h^H P */
    double _Complex *denominator; /* of (h^H P h) P */
} bl_doa_ml;

void bl_doa_ml_init(bl_doa_ml *doa, bl_arena *arena, const bl_geometry *geometry);
void bl_doa_ml_clear(bl_doa_ml *doa);
bl_bearings bl_doa_ml_find(const bl_doa_ml *doa, int max_paths);

#endif
