/*
 * Viterbi's soft-decision decoder for the code of convolutional.h. Of all paths from state 0 back
 * to state 0, it finds the one whose coded bits c maximise
 *
 *   sum over i of (2 c[i] - 1) * llr[i]
 *
 * The whole block is traced back at once, but a long one runs forward in overlapping stretches. The
 * add-compare-select steps are in kernels/.
 */
#ifndef BEAMLOOP_CODING_VITERBI_H
#define BEAMLOOP_CODING_VITERBI_H

#include "core/arena.h"
#include "kernels/kernels.h"

enum { BL_TAIL_BITS = 6 }; /* zeros that bring the encoder back to state 0 */

typedef struct {
    const bl_kernels *kernels;
    uint64_t *decisions;
    uint8_t *groups;
} bl_viterbi;

void bl_viterbi_init(bl_viterbi *viterbi, bl_arena *arena, size_t max_bits);

/*
 * Decodes n_bits that are followed by the tail, from two LLRs each. It reads on to a multiple of
 * BL_TRELLIS_STEP bits, where any values will do. The last byte is filled up with zeros.
 */
void bl_viterbi_decode(bl_viterbi *viterbi, const int8_t *llr, int n_bits, uint8_t *bytes);

#endif
