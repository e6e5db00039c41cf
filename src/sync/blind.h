/*
 * Blind (non-data-aided) carrier tracking on data cells, after P. Zong, "Signal Processing Topics
 * in Multicarrier Modulation", 1998. Raising a cell z to the power p, 2 for BPSK and 4 for QAM,
 * leaves a mean that turns with the carrier, and an LMS loop drives that turn to zero:
 *
 *   error = arg(sum over k of weight[k] * z[k]^p * E[s^p]) / (2 pi p)
 *   drift += drift_step * error;   phase += step * error + drift
 *
 * The source restarts the phase at every symbol, so its loop holds a frequency. On a stream the
 * phase accumulates: the same loop then holds the phase, and learns the frequency as its drift.
 */
#ifndef BEAMLOOP_SYNC_BLIND_H
#define BEAMLOOP_SYNC_BLIND_H

#include "coding/mapper.h"
#include "sync/tracker.h"

typedef struct {
    const bl_kernels *kernels;
    int n, exponent;
    float *mean;    /* a plane: what each cell's power averages to; 0 where it is left out */
    float *weight;  /* a row: 1 / the power's variance across that mean */
    float *powers;  /* a plane */
    float expected; /* bl_ramp_sums.received, if nothing hits the symbol */
    double turns, drift_turns; /* the loop: its phase at the next symbol, and what each one adds */
} bl_blind;

void bl_blind_init(bl_blind *blind, bl_arena *arena, int n_bins);

/* For cells of this mapper, at this row of SINRs. */
void bl_blind_start(bl_blind *blind, const bl_mapper *mapper, const float *sinr, double turns,
                    double drift_turns);

/*
 * The phase that is left in an equalised plane once it is turned back by phase + slope * k. It is
 * known only within half a turn for BPSK, and a quarter otherwise.
 */
bl_track_reading bl_blind_read(bl_blind *blind, const float *plane, const float *k, double phase,
                               double slope);

/* One LMS step. Alone, `step` is stable below 2 and settles in 1 / step symbols. */
void bl_blind_adapt(bl_blind *blind, double error_turns, double step, double drift_step);

/* The same, with the largest steps at which so noisy a reading is unlikely to slip the loop. */
void bl_blind_follow(bl_blind *blind, const bl_track_reading *reading);

/* Decisions confirm a phase that is a point off. Turns a QAM plane if a near one fits far better.
 */
void bl_blind_search(bl_blind *blind, const bl_mapper *mapper, const float *sinr, float *plane);

/* Replaces each data cell of an equalised QAM plane by the nearest point, and the others by 0. */
void bl_blind_slice(const bl_mapper *mapper, float *plane);

#endif
