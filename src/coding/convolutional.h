/* The rate-1/2, K=7 code with generators 133 and 171. */
#ifndef BEAMLOOP_CODING_CONVOLUTIONAL_H
#define BEAMLOOP_CODING_CONVOLUTIONAL_H

#include "coding/viterbi.h"

/* Writes 16 coded bits for each byte, one to a byte. */
void bl_convolutional_encode(uint8_t *coded, const uint8_t *bytes, size_t n_bytes);

#endif
