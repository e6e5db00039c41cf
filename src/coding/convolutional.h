/*
 * The convolutional code of IEEE 802.11a: rate 1/2, constraint length K = 7, generators 133 and 171
 * in octal. Input bit x[i] gives, modulo 2,
 *
 *   a[i] = x[i] + x[i-2] + x[i-3] + x[i-5] + x[i-6]
 *   b[i] = x[i] + x[i-1] + x[i-2] + x[i-3] + x[i-6]
 *
 * in that order. Rates 2/3 and 3/4 are punctured from it, with the standard's patterns.
 */
#ifndef BEAMLOOP_CODING_CONVOLUTIONAL_H
#define BEAMLOOP_CODING_CONVOLUTIONAL_H

#include "coding/fec.h"

extern const bl_fec bl_convolutional;

/* Writes 16 coded bits for each byte, one to a byte. */
void bl_convolutional_encode(uint8_t *coded, const uint8_t *bytes, size_t n_bytes);

#endif
