#include "coding/convolutional.h"

#include "core/numeric.h"
#include "kernels/trellis.h"

#include <pthread.h>
#include <string.h>

/* The coded bits for four new input bits, above the six before them. */
static uint8_t nibble_code[1 << 10][8];
static pthread_once_t once = PTHREAD_ONCE_INIT;

static void tabulate(void)
{
    for (int bits = 0; bits < 1 << 10; bits++) {
        int state = 0;
        for (int i = 0; i < 10; i++) {
            state = state << 1 | (bits >> i & 1);
            if (i < BL_TAIL_BITS)
                continue;
            uint8_t *pair = nibble_code[bits] + 2 * (i - BL_TAIL_BITS);
            pair[0] = (uint8_t)(bl_branch_label(state) & 1);
            pair[1] = (uint8_t)(bl_branch_label(state) >> 1);
        }
    }
}

void bl_convolutional_encode(uint8_t *coded, const uint8_t *bytes, size_t n_bytes)
{
    pthread_once(&once, tabulate);
    unsigned bits = 0;
    for (size_t i = 0; i < n_bytes; i++, coded += 16) {
        bits = bits >> 8 | (unsigned)bytes[i] << BL_TAIL_BITS;
        memcpy(coded, nibble_code[bits & 0x3ff], 8);
        memcpy(coded + 8, nibble_code[bits >> 4], 8);
    }
}

void bl_viterbi_init(bl_viterbi *viterbi, bl_arena *arena, size_t max_bits)
{
    const size_t max_steps = bl_round_up(max_bits + BL_TAIL_BITS, BL_TRELLIS_STEP);
    viterbi->kernels = bl_kernels_get();
    viterbi->llr = BL_NEW(arena, int8_t, 2 * max_steps);
    viterbi->decisions = BL_NEW(arena, uint64_t, max_steps);
    viterbi->groups = BL_NEW(arena, uint8_t, max_steps / BL_STATE_BITS);
}

void bl_viterbi_decode(bl_viterbi *viterbi, int n_bits, uint8_t *bytes)
{
    const int n_steps = (int)bl_round_up(n_bits + BL_TAIL_BITS, BL_TRELLIS_STEP);
    viterbi->kernels->trellis(viterbi->decisions, viterbi->llr, n_steps);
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
