/* The Viterbi decoder: forward pass, traceback, and packing. viterbi.h has the metric. */
#include "coding/viterbi.h"

#include "core/numeric.h"
#include "kernels/trellis.h"

#include <string.h>

void bl_viterbi_init(bl_viterbi *viterbi, bl_arena *arena, size_t max_bits)
{
    const size_t max_steps = bl_round_up(max_bits + BL_TAIL_BITS, BL_TRELLIS_STEP);
    viterbi->kernels = bl_kernels_get();

    viterbi->decisions = BL_NEW(arena, uint64_t, max_steps);
    viterbi->groups = BL_NEW(arena, uint8_t, max_steps / BL_STATE_BITS);
}

void bl_viterbi_decode(bl_viterbi *viterbi, const int8_t *llr, int n_bits, uint8_t *bytes)
{
    const int n_steps = (int)bl_round_up(n_bits + BL_TAIL_BITS, BL_TRELLIS_STEP);
    viterbi->kernels->trellis(viterbi->decisions, llr, n_steps);
    /* Past the tail, the path stays in state 0. */
    for (int i = n_bits + BL_TAIL_BITS; i < n_steps; i++)
        viterbi->decisions[i] = UINT64_MAX;
    viterbi->kernels->trace_back(viterbi->groups, viterbi->decisions, n_steps);
    const uint8_t *g = viterbi->groups;
    for (int n_left = bl_ceil_div(n_bits, 8); n_left > 0; n_left -= 3, g += 4, bytes += 3) {
        const uint32_t word = g[0] | g[1] << 6 | g[2] << 12 | g[3] << 18;
        if (n_left > 3)
            memcpy(bytes, &word, sizeof word);
        else
            memcpy(bytes, &word, n_left);
    }
}
