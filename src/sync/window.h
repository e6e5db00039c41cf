/*
 * Where to put the FFT window, and how much of the cyclic prefix tapers it (the fold). A long fold
 * reduces an interferer's leakage into other subcarriers, which a per-subcarrier combiner cannot
 * null. A short one leaves room for echoes. The plan minimises
 *
 *   I / (1 + n_fold)  +  sum over delays d of P[d] * spill(d) / sum of P
 *
 * where I is the interference against the signal, P the power delay profile, and spill(d) the
 * window's energy outside that path's symbol. The second term is the inter-symbol interference; the
 * first is this project's empirical model of the leakage.
 */
#ifndef BEAMLOOP_SYNC_WINDOW_H
#define BEAMLOOP_SYNC_WINDOW_H

#include "core/arena.h"

typedef struct {
    int begin; /* from the start of the symbol's useful part; usually negative */
    int n_fold;
} bl_window;

enum { BL_N_FOLDS = 5 }; /* the candidates: from none to all of the prefix, in quarters */

typedef struct {
    int n_fft, n_prefix, max_delay;
    float *spill[BL_N_FOLDS]; /* the window's energy in its first i samples */
} bl_window_planner;

void bl_window_planner_init(bl_window_planner *planner, bl_arena *arena, int n_fft, int n_prefix,
                            int max_delay);

/*
 * delay_profile holds the power at delays from -max_delay to max_delay, on any scale.
 * interference is its power against the signal's, before combining.
 */
bl_window bl_window_plan(const bl_window_planner *planner, const float *delay_profile,
                         float interference);

#endif
