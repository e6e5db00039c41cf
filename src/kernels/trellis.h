/*
 * What the Viterbi decoder's add-compare-select kernels share. The code is IEEE 802.11's, with K =
 * 7 and the generators 133 and 171:
 *
 *   metric'[state] = min over its two predecessors of (metric + branch cost)
 *
 * Metrics stay in place: bit t % 6 of a state's position is the input bit of step t, which replaces
 * the oldest. So a path either stays, or comes from the one position that differs in that bit.
 *
 * A branch costs the sum of |LLR| over the bits that it contradicts, so the best path's 8-bit
 * metric grows slowly and only hopeless paths saturate. After each BL_STEPS_PER_LEAST steps, the
 * smallest metric as it stood before them is taken off all: finding it then stays off the critical
 * path.
 */
#ifndef BEAMLOOP_KERNELS_TRELLIS_H
#define BEAMLOOP_KERNELS_TRELLIS_H

#include "kernels/kernels.h"
#include "kernels/unroll.h"

enum {
    BL_N_STATES = 1 << BL_STATE_BITS,
    /* Two cycles of the positions. Empirical: more would save work, but saturate sooner. */
    BL_STEPS_PER_LEAST = 12,
    /* For every state but 0. Empirical: five sure LLRs' worth, with room left below 255. */
    BL_START_PENALTY = 160,
};

/*
 * One step must wait for the one before, so a long block runs as several stretches side by side.
 * Each but the first starts BL_WARM_UP_STEPS early from equal metrics, by when the paths have
 * merged; the stretch before it then writes those decisions again.
 */
enum { BL_N_CHAINS = 3, BL_WARM_UP_STEPS = 192, BL_MIN_CHAINED_STEPS = 2400 };

INLINE int bl_chain_steps(int n_steps)
{
    const int n_all = n_steps + (BL_N_CHAINS - 1) * BL_WARM_UP_STEPS,
              n_unit = BL_N_CHAINS * BL_TRELLIS_STEP;
    return (n_all + n_unit - 1) / n_unit * BL_TRELLIS_STEP;
}

INLINE int bl_chain_start(int chain, int n_steps)
{
    const int n_each = bl_chain_steps(n_steps);
    return chain == BL_N_CHAINS - 1 ? n_steps - n_each : chain * (n_each - BL_WARM_UP_STEPS);
}

/* The two coded bits, A's lowest, that the encoder sends for seven input bits. */
INLINE int bl_branch_label(int input_bits)
{
    return __builtin_parity(input_bits & BL_POLY_A) | __builtin_parity(input_bits & BL_POLY_B) << 1;
}

/* For the path that stays at a position, in step t = phase (mod 6). The other's is its opposite. */
INLINE int bl_stay_label(int position, int phase)
{
    int input_bits = 0;
    UNROLLED (int age = 0; age <= BL_STATE_BITS; age++)
        input_bits |= (position >> (phase + BL_STATE_BITS - age) % BL_STATE_BITS & 1) << age;
    return bl_branch_label(input_bits);
}

#endif
