/*
 * What the trellis kernels share.
 *
 * A branch costs the sum of the soft bits that it contradicts, so the best path's 8-bit metric
 * grows slowly and only hopeless paths saturate. After each BL_TRELLIS_STEP steps, the smallest
 * metric as it stood before them is taken off all: finding it then stays off the critical path.
 */
#ifndef BL_KERNELS_TRELLIS_H
#define BL_KERNELS_TRELLIS_H

#include "kernels/kernels.h"

enum { BL_START_PENALTY = 160 }; /* for every state but 0 */

/* The two coded bits, A's lowest, that the encoder sends for seven input bits. */
static inline int bl_branch_label(int input_bits)
{
    return __builtin_parity(input_bits & BL_POLY_A) | __builtin_parity(input_bits & BL_POLY_B) << 1;
}

#endif
