/*
 * Alamouti's code on an OFDM burst, over pairs of symbols on each subcarrier:
 *
 *                  symbol 2i     symbol 2i + 1
 *   branch 0         a               b
 *   branch 1       -conj(b)        conj(a)
 *
 * The receiver matches every symbol to each branch's channel h under the interference's covariance
 * R, as z = h^H R^-1 y. That nulls an interferer and leaves the code orthogonal. A pair is only
 * added up once each of its symbols has been derotated by its own tracked phase:
 *
 *   a = (z0[2i] + conj(z1[2i + 1])) / G,    b = (z0[2i + 1] - conj(z1[2i])) / G
 *
 * where G = h0^H R^-1 h0 + h1^H R^-1 h1 is also the SINR.
 */
#ifndef BEAMLOOP_WAVEFORM_OFDM_ALAMOUTI_H
#define BEAMLOOP_WAVEFORM_OFDM_ALAMOUTI_H

#include "array/equalizer.h"
#include "waveform/ofdm/format.h"

/* The rows of a Gram matrix: each branch's h^H R^-1 h, then the plane h0^H R^-1 h1. */
enum { BL_GRAM_ROWS = 4 };

/* What a receiver of branch 0 needs besides, for branch 1. */
typedef struct {
    bl_estimator estimator;
    float *rotated, *matched; /* planes, as `rotated` and `symbols` of bl_demodulator */
    float *grams;             /* one for each of its rows of sinr */
    float *cleaned;           /* vectors: snapshots without one branch */
} bl_alamouti;

/* A symbol's cell on one bin: what each branch sent, and each matched output. */
typedef struct {
    bl_cf32 sent[2], matched[2];
} bl_alamouti_cell;

/* Branch 1 sends this sign times the training, or times the conjugate of the pair's other symbol.
 */
static inline float bl_alamouti_sign(const bl_format *f, int symbol)
{
    return (symbol < f->n_training ? symbol < f->n_training / 2 : symbol % 2) ? 1 : -1;
}

/* Writes branch 1's plane of a symbol. pair holds branch 0's planes of its pair. */
void bl_alamouti_encode(const bl_format *format, int symbol, const float *pair, float *plane);

/* first is branch 0's estimator, here and below. */
void bl_alamouti_init(bl_alamouti *alamouti, bl_arena *arena, bl_estimator *first, int n_held,
                      int max_symbols, int n_segments);

/*
 * bl_equalizer_fit for both branches, on whole pairs. Leaves matched filters as the estimators'
 * weights, and writes a Gram matrix and the row of SINR that the pairs will have.
 */
void bl_alamouti_fit(bl_alamouti *alamouti, bl_equalizer *equalizer, bl_estimator *first,
                     const bl_training_block *block, float *gram, float *sinr);

/* Returns a known cell's SINR, and writes how it came out against a 1. gram points at its bin. */
float bl_alamouti_compare(const bl_alamouti_cell *cell, const float *gram, int n, bl_cf32 *ratio);

/* Turns branch 0's two matched planes into the pair that was sent, given branch 1's. */
void bl_alamouti_decode(float *pair, const float *second, const float *sinr, int n);

/* As bl_estimator_antenna_sinr, with the power of both branches. */
float bl_alamouti_antenna_sinr(const bl_alamouti *alamouti, const bl_estimator *first);

/* The stronger branch's `slope`. */
float bl_alamouti_slope(const bl_alamouti *alamouti, const bl_estimator *first);

#endif
