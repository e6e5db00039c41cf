/*
 * Sums over trials, and the estimates and 95% confidence intervals that follow from them. k events
 * in n trials get Wilson's score interval,
 *
 *   (k + z^2 / 2 +- z sqrt(k (n - k) / n + z^2 / 4)) / (n + z^2),
 *
 * and a ratio of sums r = X / Y gets the delta method's, r exp(+- z sqrt(n / (n - 1) sum of (x - r
 * y)^2) / X).
 */
#ifndef BEAMLOOP_SWEEP_TALLY_H
#define BEAMLOOP_SWEEP_TALLY_H

#include <beamloop/types.h>

/* For the ratio of two sums, to which each trial adds one x and one y. */
typedef struct {
    double n, x, y, xx, xy, yy;
} bl_ratio;

enum { BL_TRACKING_FOUND, BL_TRACKING_MSE, BL_TRACKING_TIME, BL_N_TRACKING };
enum { BL_FOUND_RANK, BL_FOUND_DELAY, BL_FOUND_SINR_DB, BL_FOUND_GAINS, BL_FOUND_TAPS, BL_N_FOUND };
enum {
    BL_SHARING_PARTNER,
    BL_SHARING_OVERLAP,
    BL_SHARING_MEAN_OVERLAP,
    BL_SHARING_THRESHOLD,
    BL_N_SHARING
};
enum { BL_LEARNING_MSE, BL_LEARNING_DIVERGED, BL_N_LEARNING };

typedef struct {
    int n_trials, n_errors; /* an error is a packet that did not arrive intact */
    bl_ratio bits;          /* wrong over all, in the payloads that were demodulated */
    bl_ratio sinr;          /* linear */
    bl_ratio ideal_sinr;    /* of the best weights, where the measure knows them */
    bl_ratio gap_db;        /* from each trial's SINR up to that */
    bl_ratio tracking[BL_N_TRACKING];
    bl_ratio subspace[BL_N_FOUND];
    bl_ratio sharing[BL_N_SHARING];
    bl_ratio learning[BL_N_LEARNING];
} bl_tally;

/* NaN where there is too little data. */
typedef struct {
    double value, low, high;
} bl_estimate;

void bl_ratio_add(bl_ratio *ratio, double x, double y);
void bl_tally_merge(bl_tally *sum, const bl_tally *part);

/* Wilson's interval. */
bl_estimate bl_estimate_share(double n_events, double n_trials);

/* From the scatter between trials, since a frame's bit errors come in bursts. */
bl_estimate bl_estimate_ratio(const bl_ratio *ratio);

#endif
