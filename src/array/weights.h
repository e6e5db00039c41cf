/*
 * Per-bin combining weights, from the channel h and the covariance R of interference and noise:
 *
 *   max-SINR    w = R^-1 h                              SINR = h^H R^-1 h
 *   MRC         w_a = h_a / R_aa                        SINR = |w^H h|^2 / (w^H R w)
 *   selection   the antenna with most |h_a|^2 / R_aa    SINR = that ratio
 *
 * Each is then scaled to w^H h = 1. Source: Kapoor, Marchok and Huang, "Adaptive Interference
 * Suppression in Multiuser Wireless OFDM Systems Using Antenna Arrays", 1999.
 */
#ifndef BEAMLOOP_ARRAY_WEIGHTS_H
#define BEAMLOOP_ARRAY_WEIGHTS_H

#include "array/channel_estimator.h"

#include <beamloop/array.h>

/* Each sets `weights` and `sinr` from the estimates, which a sweep may have set to the truth. */
void bl_weights_max_sinr(bl_estimator *estimator);
void bl_weights_mrc(bl_estimator *estimator);
void bl_weights_select(bl_estimator *estimator);

/* Unscaled weights for branches with these gains, a vector, and a row of 1 / noise each. */
void bl_diversity_weights(const bl_kernels *kernels, float *weights, const float *gains,
                          const float *precision, bl_diversity diversity, int n_branches, int n);

/* For `weights` that were set elsewhere, with w^H h real: predicts their SINR. */
void bl_weights_adopt(bl_estimator *estimator);

#endif
