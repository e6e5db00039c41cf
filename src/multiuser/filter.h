/*
 * An adaptive filter with output w^H x and error e = d - w^H x:
 *
 *   normalised LMS    w += mu x conj(e) / |x|^2
 *   RLS               k = P x / (lambda + x^H P x),  w += k conj(e),  P = (P - k x^H P) / lambda
 *
 * RLS starts from P = I / delta. It keeps a square root of P, by Potter's update, so that P stays
 * positive definite in single precision.
 *
 * Source: B. Hu, "Multicarrier DS-CDMA Communication Systems Using Smart Antennas", 2006, whose LMS
 * has a fixed step.
 */
#ifndef BEAMLOOP_MULTIUSER_FILTER_H
#define BEAMLOOP_MULTIUSER_FILTER_H

#include "core/arena.h"

typedef struct {
    bool rls;
    float step;       /* LMS: normalised by the input's power, so between 0 and 2 */
    float fixed_step; /* LMS: taken instead if not 0, as far as it is stable */
    float forgetting; /* RLS */
    float delta;      /* RLS: the correlation that it starts from */
    int n_repeats;    /* further passes over each symbol, which speed up convergence */
} bl_training;

/* For inputs of about unit power. */
bl_training bl_training_defaults(bool rls);

typedef struct {
    bl_training training;
    int n;
    float mean_power;
    bl_cf32 *weights;
    bl_cf32 *root; /* of RLS's inverse correlation: in this form it stays positive definite */
    bl_cf32 *gain, *work;
} bl_filter;

void bl_filter_init(bl_filter *filter, bl_arena *arena, int n, const bl_training *training);

/* Starts from these weights, or from 0 if that is NULL. */
void bl_filter_reset(bl_filter *filter, const bl_cf32 *weights);

/* Keeps the weights, but nothing else of the past. */
void bl_filter_reset_statistics(bl_filter *filter);

/* Moves the output for x towards `wanted`. */
void bl_filter_adapt(bl_filter *filter, const bl_cf32 *x, bl_cf32 wanted);

/* Its two halves: once for each input, which is false for silence, and then once for each pass. */
bool bl_filter_set_gain(bl_filter *filter, const bl_cf32 *x);
void bl_filter_correct(bl_filter *filter, bl_cf32 error);

#endif
