/*
 * Estimates each branch's channel and noise through a fading frame, from whole symbols of pilots.
 * The LS channel estimates p are smoothed across bins, by the width with the least risk (as in
 * smoothing.c), and interpolated in time by a Wiener filter:
 *
 *   h(t) = c(t)^T (C + noise / signal * I)^-1 p,    with correlation sinc(2 f_d lag) in c and C
 *
 * That is the MMSE interpolator for a Doppler spectrum that is flat up to f_d, which is estimated
 * from the pilots.
 */
#ifndef BEAMLOOP_ARRAY_CHANNEL_INTERP_H
#define BEAMLOOP_ARRAY_CHANNEL_INTERP_H

#include "core/arena.h"
#include "kernels/kernels.h"

/* Every fourth symbol samples a Doppler of 5% of the symbol rate 2.5 times over. */
enum { BL_PILOT_SPACING = 4 };

/* Three pilot symbols on either side. Empirical: each more costs a pass over the branches. */
enum { BL_INTERP_TAPS = 6 };

typedef struct {
    const bl_kernels *kernels;
    int n_branches, n;
    const float *index;

    /* The caller fills these, with a vector of branches for each pilot symbol. */
    int n_pilots, *slots;
    float *pilots; /* LS channel estimates: received over sent */
    float *noises; /* snapshots of the noise alone */

    /* Results. `pilots` are then derotated by the first two. */
    double turns_per_slot; /* the mean carrier offset */
    float slope;           /* turns from one bin to the next, from the mean delay */
    double slope_per_slot; /* its drift, from the clock */

    float *precision; /* a row for each branch: 1 over its mean noise, or 0 where unused */
    float *levels;    /* [pilot][branch]: the noise at that time against its mean */
    double ridge, correlation[BL_INTERP_TAPS * BL_PILOT_SPACING + 1];
    float *planes[2], *rows[3];
} bl_channel_interp;

void bl_channel_interp_init(bl_channel_interp *interp, bl_arena *arena, int n_branches, int n,
                            int max_pilots, const float *index);

/* Finds the noise and the carrier. `noises` count only where the row `inner` is 1. */
void bl_channel_interp_measure(bl_channel_interp *interp, const float *used, const float *inner,
                               double expected_turns);

/* Prepares bl_channel_interp_channel. */
void bl_channel_interp_smooth(bl_channel_interp *interp);

/* The last pilot symbol before a slot that lies between two. */
int bl_channel_interp_pilot_before(const bl_channel_interp *interp, int slot);

/* Writes a vector of branches. */
void bl_channel_interp_channel(const bl_channel_interp *interp, int slot, float *channel);

/* Writes a row for each branch: 1 over its noise. */
void bl_channel_interp_precision(const bl_channel_interp *interp, int slot, float *precision);

#endif
