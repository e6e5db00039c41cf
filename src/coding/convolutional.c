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

void bl_convolve(uint8_t *coded, const uint8_t *bytes, size_t n_bytes)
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
    viterbi->soft = BL_NEW(arena, int8_t, 2 * max_steps);
    viterbi->decisions = BL_NEW(arena, uint64_t, max_steps);
}

/*
 * A state is kept as its place in a decision word: its newest bit at bit 5, and the older five
 * below. Rotating the word leaves only three dependent instructions for each step.
 */
static inline unsigned step_back(unsigned place, uint64_t decision)
{
    const uint64_t from_high = ~(decision << 4 | decision >> 60);
    const uint64_t rotated = from_high >> place | from_high << (-place & 63);
    return ((place & 1) << 5 | (place >> 1 & 15)) | (unsigned)(rotated & 16);
}

void bl_viterbi_decode(bl_viterbi *viterbi, int n_bits, uint8_t *bytes)
{
    const int n_steps = n_bits + BL_TAIL_BITS;
    const uint64_t *decisions = viterbi->decisions;
    viterbi->kernels->trellis(viterbi->decisions, viterbi->soft,
                              (int)bl_round_up(n_steps, BL_TRELLIS_STEP));
    unsigned place = 0, byte = 0;
    int i = n_steps;
    while (i > n_bits / 8 * 8) {
        byte = byte << 1 | place >> 5;
        place = step_back(place, decisions[--i]);
    }
    if (n_bits % 8)
        bytes[n_bits / 8] = (uint8_t)byte;
    for (; i > 0; i -= 8) {
        for (int bit = 1; bit <= 8; bit++) {
            byte = byte << 1 | place >> 5;
            place = step_back(place, decisions[i - bit]);
        }
        bytes[i / 8 - 1] = (uint8_t)byte;
    }
}
