/*
 * The channel of the two models of adaptive and blind detection in B. Hu, "Multicarrier DS-CDMA
 * Communication Systems Using Smart Antennas" (2006). On subcarrier v of V, element l of a subarray
 * has the gain
 *
 *   g[l][v] = d(theta)[l] c[v] H[v] / sqrt(V),
 *
 * with the steering vector d and the user's Walsh code c. H is independent Rayleigh fading, or the
 * DFT of Rayleigh taps.
 */
#ifndef BEAMLOOP_SWEEP_MODELS_SPACE_TIME_H
#define BEAMLOOP_SWEEP_MODELS_SPACE_TIME_H

#include "sweep/measure.h"

enum { BL_MODEL_SUBCARRIERS = 4 };

/* Refuses what neither model has. */
bool bl_space_time_check(const bl_point *point, bl_error *error);

/*
 * Writes a user's gain on each antenna's each subcarrier, times its Walsh code. A subarray fades as
 * one, from a bearing within 90 degrees. With n_taps of 0 the subcarriers fade independently;
 * otherwise the taps are scaled, so that each antenna gets unit energy in every draw.
 */
void bl_space_time_draw(const bl_point *point, int user, int n_taps, bl_random *random,
                        bl_cf32 *gains);

/* Writes what one tap gives on the subcarriers, times the user's Walsh code. */
void bl_space_time_tap(int user, int tap, bl_cf32 *gains);

#endif
