/*
 * The iterative maximum-SINR receiver of J.-H. Deng and T.-S. Lee (2003). It knows one code.
 *
 * 1. A sidelobe canceller on each finger, behind a blocking matrix that bears a carrier offset.
 * 2. From their outputs, the offset and the paths; then a RAKE, and decisions.
 * 3. The decided signal leaves the covariance, which is what makes it converge. The cancellers, now
 *    for the offset that was found, give a better channel. Repeat.
 * 4. One weight vector, the inverse covariance times the channel.
 *
 * One blocking matrix for all offsets leaks signal near its ends. So the range is cut into parts of
 * a third of a subcarrier, and step 1 takes the part in which the pilots show best.
 */
#ifndef BEAMLOOP_MULTIUSER_ITERATIVE_H
#define BEAMLOOP_MULTIUSER_ITERATIVE_H

#include "dsp/linalg.h"
#include "dsp/periodogram.h"
#include "multiuser/block.h"
#include "multiuser/chips.h"

enum { BL_MAX_STARTS = 3, BL_MAX_PASSES = 6 };

typedef struct {
    const bl_chip_grid *grid;
    const float *code;
    int n_antennas, max_symbols;
    bool wide;         /* offsets reach half a subcarrier, rather than a sixth */
    bool one_part;     /* one blocking matrix for that whole range, as in the paper: a baseline */
    int n_users;       /* for the partially adaptive form; 0 for the full one */
    bool channel_only; /* bl_iterative_run is never called, which saves its blocking matrices */
} bl_iterative_config;

typedef struct {
    bl_iterative_config config;
    int n, n_fingers, n_blocked; /* over all antennas */
    int n_subranges;
    bl_cf32 *blocking[BL_MAX_STARTS];

    /* A sweep may put n_users vectors here, which then stand in for the users' estimated span. */
    const bl_cf32 *given_span;

    /* Results. All weights have unit gain. */
    double cfo_subcarriers;
    bl_cf32 *paths;   /* each finger's gain */
    bl_cf32 *channel; /* the user's whole signature */
    bl_cf32 *weights;
    bl_cf32 *symbols; /* their output, with the carrier offset taken out */
    bl_cf32 *r_in;    /* the covariance without the user */
    int n_passes;
    bl_cf32 *pass_weights; /* those from which each pass decided */

    bl_eigen eigen;
    bl_periodogram periodogram;
    bl_cf32 *covariance, *span, *basis, *factor, *matrices[2], *fingers, *cancellers, *gram;
    bl_cf32 *outputs, *decided, *ls_channel, *previous;
} bl_iterative;

void bl_iterative_init(bl_iterative *receiver, bl_arena *arena, const bl_iterative_config *config);

/* The block must have known symbols, and unless it is settled, some of them in a row. */
void bl_iterative_run(bl_iterative *receiver, const bl_block *block);

/* For other detectors: offset, paths, channel and rest, from a settled block's known symbols. */
void bl_iterative_estimate_channel(bl_iterative *receiver, const bl_block *block);

#endif
