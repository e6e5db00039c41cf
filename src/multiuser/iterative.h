/*
 * The iterative maximum-SINR receiver for MC-CDMA. It knows one code. R is the chips' covariance.
 *
 * 1. A generalised sidelobe canceller (GSC) for each finger c, behind a blocking matrix B that
 *    bears a CFO: w = c - B (B^H R B)^-1 B^H R c.
 * 2. From their outputs, the CFO and the paths' gains; then a RAKE, and decisions.
 * 3. The decided signal is subtracted, which leaves R_in, the covariance of interference and noise.
 *    That is what makes it converge. With A the fingers at the CFO and h_ls the LS channel
 *    estimate, the channel is h = A (A^H R_in^-1 A)^-1 A^H R_in^-1 h_ls. Repeat until h settles.
 * 4. One weight vector, w = R_in^-1 h.
 *
 * Source: J.-H. Deng and T.-S. Lee, "An Iterative Maximum SINR Receiver for Multicarrier CDMA
 * Systems Over a Multipath Fading Channel With Frequency Offset", 2003.
 *
 * The paper has one blocking matrix for all CFOs, which leaks signal near the ends of its range.
 * Here the range is cut into subranges of a third of a subcarrier, and step 1 takes the one in
 * which the pilots show best.
 */
#ifndef BEAMLOOP_MULTIUSER_ITERATIVE_H
#define BEAMLOOP_MULTIUSER_ITERATIVE_H

#include "dsp/linalg.h"
#include "dsp/periodogram.h"
#include "multiuser/block.h"
#include "multiuser/chips.h"

/* The paper needs three or four passes. The limit only ends a block that does not converge. */
enum { BL_MAX_SUBRANGES = 3, BL_MAX_PASSES = 6 };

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
    bl_cf32 *blocking[BL_MAX_SUBRANGES];

    /* A sweep may put n_users vectors here, which then stand in for the users' estimated span. */
    const bl_cf32 *given_span;

    /* Results. All weights have unit gain. */
    double cfo_subcarriers;
    bl_cf32 *paths;   /* each finger's gain */
    bl_cf32 *channel; /* the user's whole signature */
    bl_cf32 *weights;
    bl_cf32 *symbols; /* their output, with the carrier offset taken out */
    bl_cf32 *r_in;    /* the covariance of interference and noise */
    int n_passes;
    bl_cf32 *pass_weights; /* those from which each pass decided */

    bl_eigen eigen;
    bl_periodogram periodogram;
    bl_cf32 *covariance, *span, *basis, *factor, *matrices[2], *fingers, *cancellers, *gram;
    bl_cf32 *outputs, *decided, *ls_channel, *previous;
} bl_iterative;

void bl_iterative_init(bl_iterative *receiver, bl_arena *arena, const bl_iterative_config *config);

/* The block must have known symbols, and unless its CFO is removed, some of them in a row. */
void bl_iterative_run(bl_iterative *receiver, const bl_block *block);

/* For other detectors: CFO, paths, channel and r_in from known symbols. Needs cfo_removed. */
void bl_iterative_estimate_channel(bl_iterative *receiver, const bl_block *block);

#endif
