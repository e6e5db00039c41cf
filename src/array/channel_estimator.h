/*
 * The least-squares (LS) channel estimate of each subcarrier, and the covariance of its
 * interference and noise, from N known symbols s and their snapshots y:
 *
 *   h = sum(y conj(s)) / sum(|s|^2),    R = sum((y - h s) (y - h s)^H) / (N - 1)
 *
 * R is averaged over neighbouring bins, and h is then smoothed (smoothing.c). An R that held the
 * signal would turn every error in h into a null on the signal itself. Source: Kapoor, Marchok and
 * Huang, 1999, as in weights.h; the averaging and the test for white noise are additions.
 */
#ifndef BEAMLOOP_ARRAY_CHANNEL_ESTIMATOR_H
#define BEAMLOOP_ARRAY_CHANNEL_ESTIMATOR_H

#include "core/arena.h"
#include "kernels/kernels.h"

#include <beamloop/array.h>

typedef struct {
    const bl_kernels *kernels;
    int m, n;      /* antennas, and the row length */
    int n_removed; /* other senders that the caller has fitted to the snapshots and taken out */

    /* Results of bl_estimator_fit. */
    float *used;                  /* row: 1 where anything was sent */
    float *energy;                /* row: the sum of |sent|^2 */
    float *ls_channel;            /* vector: each bin's own LS channel estimate */
    float *channel;               /* vector: smoothed across bins */
    float *covariance;            /* matrix */
    float *n_snapshots;           /* row: how many went into the covariance */
    bool white;                   /* the covariance is diagonal, and the same in every bin */
    float noise[BL_MAX_ANTENNAS]; /* its diagonal's mean over the bins */
    float n_used;
    float slope;    /* the turns from one bin to the next that the mean delay causes */
    int half_width; /* of the smoothing, in bins; 0 for none */

    /* The combiner's results; see equalizer.h. */
    float *weights; /* vector, with w^H channel = 1 */
    float *sinr;    /* row */

    /* Work space. */
    float *factor, *inverse, *matrices[2], *vectors[4], *residuals, *rows[2];
} bl_estimator;

void bl_estimator_init(bl_estimator *estimator, bl_arena *arena, int m, int n);

/*
 * y holds n_symbols vectors of about unit power, and sent as many planes. The covariance is
 * averaged over as many neighbouring bins as it takes to gather min_snapshots: more steady the
 * weights, and fewer keep the nulls deep.
 */
void bl_estimator_fit(bl_estimator *estimator, const float *y, const float *sent, int n_symbols,
                      int min_snapshots);

/* The same, but with each bin's own channel: enough to track a carrier, at half the cost. */
void bl_estimator_fit_unsmoothed(bl_estimator *estimator, const float *y, const float *sent,
                                 int n_symbols, int min_snapshots);

/* Only `ls_channel` and `noise`. */
void bl_estimator_least_squares(bl_estimator *estimator, const float *y, const float *sent,
                                int n_symbols);

/* An antenna's entry on the covariance's diagonal. */
static inline const float *bl_estimator_noise_row(const bl_estimator *e, int antenna)
{
    return e->covariance + antenna * (e->m + 1) * e->n;
}

/* The best single antenna's linear SINR, as a mean over the used bins. */
float bl_estimator_antenna_sinr(const bl_estimator *estimator);

/*
 * The covariance of `channel`'s error in one bin, after a fit that smoothed it. With the taps t and
 * precisions P of smoothing.c and N = sum(t P), it is N^-1 sum(t^2 P) N^-1. The small bias of
 * smoothing is left out.
 */
void bl_estimator_error_covariance(const bl_estimator *estimator, int bin, bl_cf64 *covariance);

/* Parts of the fit. */
void bl_estimator_smooth_channel(bl_estimator *estimator);
void bl_estimator_factor(bl_estimator *estimator);

#endif
