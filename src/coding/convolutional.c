/* The K = 7 code as a bl_fec, and its encoder. convolutional.h has the generators. */
#include "coding/convolutional.h"

#include "coding/viterbi.h"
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

static bl_fec_symbol fill_symbol(bl_code_rate rate, int n_sent)
{
    static const char *const patterns[BL_RATE_COUNT] = {[BL_RATE_1_2] = "11",
                                                        [BL_RATE_2_3] = "1110",
                                                        [BL_RATE_3_4] = "111001",
                                                        [BL_RATE_5_6] = "1110011001"};
    /* A pattern covers k input bits, and sends k + 1. */
    const int k = (int)strlen(patterns[rate]) / 2, n_bits = n_sent * k / (k + 1);
    return (bl_fec_symbol){n_bits, 2 * n_bits, patterns[rate]};
}

static void encode(const bl_fec_block *block, uint8_t *bytes, uint8_t *coded)
{
    for (int i = block->n_bits; i < block->n_bits + BL_TAIL_BITS; i++)
        bytes[i / 8] &= (uint8_t) ~(1 << i % 8);
    bl_convolutional_encode(coded, bytes, bl_ceil_div(block->n_room_bits, 8));
}

static void *decoder_create(bl_arena *arena, size_t max_bits)
{
    bl_viterbi *viterbi = BL_NEW(arena, bl_viterbi, 1);
    if (viterbi)
        bl_viterbi_init(viterbi, arena, max_bits);
    return viterbi;
}

_Static_assert(2 * BL_TRELLIS_STEP <= BL_FEC_SPARE_LLRS, "the trellis reads whole steps");

static void decode(void *viterbi, const bl_fec_block *block, const int8_t *llr, uint8_t *bytes)
{
    bl_viterbi_decode(viterbi, llr, block->n_bits, bytes);
}

const bl_fec bl_convolutional = {
    .n_tail_bits = BL_TAIL_BITS,
    .fill_symbol = fill_symbol,
    .encode = encode,
    .decoder_create = decoder_create,
    .decode = decode,
};
