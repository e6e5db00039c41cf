/*
 * MMSE detection with parallel interference cancellation (MMSE/PIC), on despread vectors z. An LMS
 * or RLS filter (filter.h) makes F + 1 passes over each symbol, where F is its n_repeats. With d_j
 * the known or decided symbols, user k's output is
 *
 *   y_k = w_k^H x_k,    x_k = z - sum over j != k of a_j d_j
 *
 *   printed     a_j = w_j, and w_k adapts along z
 *   repaired    a_j += eta conj(d_j) (z - sum over all i of a_i d_i), and w_k adapts along x_k
 *
 * The printed form takes a filter's weights for its user's channel, and mostly diverges. It is here
 * for users on one time code, whose correlation rho is 1. The repair tracks the channels instead,
 * with eta = max(0.01, 1 / (t + 4)) at symbol t. Both cancel every user that they are given.
 *
 * Source: B. Hu, "Multicarrier DS-CDMA Communication Systems Using Smart Antennas", 2006.
 */
#ifndef BEAMLOOP_MULTIUSER_MMSE_PIC_H
#define BEAMLOOP_MULTIUSER_MMSE_PIC_H

#include "multiuser/convergence.h"
#include "multiuser/filter.h"

typedef enum { BL_CANCEL_NONE, BL_CANCEL_PRINTED, BL_CANCEL_REPAIRED } bl_cancellation;

typedef struct {
    bl_cancellation form;
    int n, n_users, n_detected; /* the first n_detected users have filters; user 0 is wanted */
    int n_tracked;              /* symbols so far */
    bool overflowed;            /* the weights grew without bound, and adapt no more */
    bl_convergence convergence;
    bl_filter *filters;
    bl_cf32 *symbols;  /* set before each step: each user's, or 0 if it is to be decided */
    bl_cf32 *channels; /* a_j */
    bl_cf32 *cleaned, *outputs, *known;
    bool *adapts;
} bl_mmse_pic;

/* The printed form needs a filter for every user. */
void bl_mmse_pic_init(bl_mmse_pic *pic, bl_arena *arena, bl_cancellation form, int n, int max_users,
                      int n_detected, const bl_training *training);

void bl_mmse_pic_reset(bl_mmse_pic *pic, int n_users);

/* Moves only the repair's channel estimates, with `symbols` as they are. */
void bl_mmse_pic_track(bl_mmse_pic *pic, const bl_cf32 *z);

/* Fills in `symbols` and adapts. Returns user 0's output from before it adapts. */
bl_cf32 bl_mmse_pic_step(bl_mmse_pic *pic, const bl_cf32 *z, int bits_per_symbol);

#endif
