/*
 * The MC-CDMA uplink of Deng and Lee, "An Iterative Maximum SINR Receiver for Multicarrier CDMA
 * Systems Over a Multipath Fading Channel With Frequency Offset" (2003), symbol by symbol: BPSK, a
 * subcarrier for each chip, and Rayleigh paths of unit variance. After the FFT,
 *
 *   x[i] = sum over k of b_k[i] exp(2 pi j cfo_k i) h_k + noise,
 *
 * and the ideal SINR is h_0^H R^-1 h_0, with R the other users and the noise. The model is built in
 * the time domain and shares no formula with the detectors, so that the two cannot share a mistake.
 */
#ifndef BEAMLOOP_SWEEP_MODELS_UPLINK_MODEL_H
#define BEAMLOOP_SWEEP_MODELS_UPLINK_MODEL_H

#include "core/random.h"
#include "kernels/fft.h"
#include "sweep/scenario.h"

typedef struct {
    const bl_point *point;
    int n_chips, n_users;
    double noise; /* in each chip */
    double *cfo_subcarriers;
    float *codes;        /* these four hold n_chips for each user */
    bl_cf32 *sent;       /* the samples of a symbol of 1 */
    bl_cf32 *arrived;    /* the same after the paths and the offset */
    bl_cf32 *signatures; /* and after the FFT */

    bl_fft *forward;
    bl_cf32 *time, *bins;
    double _Complex *system, *carriers, *turns;
} bl_uplink_model;

/* point must outlive it. */
void bl_uplink_model_init(bl_uplink_model *model, bl_arena *arena, const bl_point *point);

/* A trial starts with the offsets, then the paths. The paths may be drawn again at any time. */
void bl_uplink_model_draw_offsets(bl_uplink_model *model, bl_random random);
void bl_uplink_model_draw_paths(bl_uplink_model *model, bl_random random);

/* Writes the next symbol's vector, and returns what user 0 sent in it. */
float bl_uplink_model_next(bl_uplink_model *model, bl_random *random, bl_cf32 *x);

/* User 0's true output SINR with these weights, and with the best of all. */
double bl_uplink_model_sinr(const bl_uplink_model *model, const bl_cf32 *weights);
double bl_uplink_model_ideal_sinr(bl_uplink_model *model);

#endif
