/*
 * Space-time whitening. An interferer without a cyclic prefix leaks between subcarriers, and so
 * takes up to one spatial dimension for each tap of its channel (G. Marti and C. Studer,
 * "Single-Antenna Jammers in MIMO-OFDM Can Resemble Multi-Antenna Jammers", 2023). The linear
 * prediction error
 *
 *   e[n] = W (y[n] - A_1 y[n-1] - ... - A_P y[n-P]),    with W chosen so that E[e e^H] = I,
 *
 * is white, so nothing is left to leak. The A are fitted to the samples themselves by least
 * squares, with the wanted signal on or off. The filter is invertible, and lengthens the channel by
 * P samples. It runs in single precision; only its normal equations need double.
 */
#ifndef BEAMLOOP_ARRAY_WHITENING_H
#define BEAMLOOP_ARRAY_WHITENING_H

#include "core/arena.h"
#include "dsp/precise.h"

enum {
    BL_WHITENING_SAMPLES = 2048, /* of a fit: its error then costs 0.1 dB at most */
    BL_WHITENING_HISTORY = 32,   /* at least the highest order */
    BL_WHITENING_STRIDE = BL_WHITENING_HISTORY + BL_WHITENING_SAMPLES,
    BL_MAX_PREDICTORS = 48, /* P times the antennas */
};

/* Of the setting: index 1 turns it off. */
extern const char *const bl_whitening_names[];

typedef struct {
    int m, n_taps; /* P + 1, or 0 for no filter */
    bl_cf32 taps[(BL_MAX_PREDICTORS + BL_MAX_ANTENNAS) *
                 BL_MAX_ANTENNAS]; /* as the kernel takes them */
    float temporal_gain_db;        /* what the past took off the determinant of the covariance */
    float range_db; /* from the strongest antenna to the weakest dimension of the error */
} bl_whitening;

typedef struct {
    int m, max_order;
    double *samples;
    bl_cf64 *gram;
} bl_whitening_fitter;

void bl_whitening_fitter_init(bl_whitening_fitter *fitter, bl_arena *arena, int m, int max_order);

/* planes has BL_WHITENING_SAMPLES for each antenna, after its history. Silence gives no filter. */
void bl_whitening_fit(bl_whitening_fitter *fitter, const float *planes, bl_whitening *filter);

/* Whether per-subcarrier weights alone would do clearly worse. */
bool bl_whitening_pays(const bl_whitening *filter);

/* The m by m response at a frequency, and its inverse, by rows. Returns false if there is none. */
bool bl_whitening_response(const bl_whitening *filter, double cycles, bl_cf64 *response,
                           bl_cf64 *inverse);

#endif
