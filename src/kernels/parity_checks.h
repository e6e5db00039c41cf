/*
 * A quasi-cyclic low-density parity-check (LDPC) code, and the arithmetic that all its decoders
 * share, so that they decide alike.
 *
 * A codeword is BL_LDPC_COLUMNS columns of z bits. Check i of a row takes bit (i + shift) mod z
 * from the column of each of the row's blocks.
 *
 * Decoding is layered (Hocevar, 2004) offset min-sum (Chen and Fossorier, 2002). Each bit has a
 * saturating 8-bit sum, which starts as its LLR. Row by row, for the bits of each check:
 *
 *   input = sum - the check's last message to the bit
 *   |message| = min(least |input| of the other bits - BL_LDPC_OFFSET, BL_LDPC_MAX_MESSAGE), or 0
 *   sum = input + message, signed so as to satisfy the check
 *
 * A bit is 1 unless its sum is negative. The checks are tested before each iteration.
 */
#ifndef BEAMLOOP_KERNELS_PARITY_CHECKS_H
#define BEAMLOOP_KERNELS_PARITY_CHECKS_H

#include <stdbool.h>
#include <stdint.h>

enum {
    BL_LDPC_COLUMNS = 24,
    BL_LDPC_Z_STEP = 27, /* z is 1, 2 or 3 times this */
    BL_LDPC_MAX_Z = 81,
    BL_LDPC_MAX_LANES = 96, /* that, in whole vectors */
    BL_LDPC_MAX_ROWS = 12,
    BL_LDPC_MAX_BLOCKS = 88,
    BL_LDPC_OFFSET = 1,
    /* Well below the sums' limit: a saturated sum, less a large message, forgets what it knew. */
    BL_LDPC_MAX_MESSAGE = 31,
    BL_LDPC_HOPE_ITERATIONS = 6,
};

typedef struct {
    uint8_t column, shift;
    /* The shift less that of the column's previous block, and less that of its last; both mod z. */
    uint8_t turn, turn_from_last;
} bl_ldpc_block;

typedef struct bl_ldpc_code {
    int z, n_rows;
    uint8_t row_starts[BL_LDPC_MAX_ROWS + 1]; /* among the blocks */
    bl_ldpc_block blocks[BL_LDPC_MAX_BLOCKS];
    uint8_t last_shifts[BL_LDPC_COLUMNS];
} bl_ldpc_code;

/* z bits, the first lowest, and zeros above them. */
__extension__ typedef unsigned __int128 bl_ldpc_column;

typedef struct bl_ldpc_word {
    bl_ldpc_column columns[BL_LDPC_COLUMNS];
} bl_ldpc_word;

static inline bl_ldpc_column bl_ldpc_first_bits(bl_ldpc_column bits, int n)
{
    return bits & (((bl_ldpc_column)1 << n) - 1);
}

/* What a block gives its row's checks. The bits above the z are not cleared. */
static inline bl_ldpc_column bl_ldpc_turn(bl_ldpc_column bits, int shift, int z)
{
    return bits >> shift | bits << (z - shift);
}

/* A bit for each check of the row, set if it fails. */
static inline bl_ldpc_column bl_ldpc_syndrome(const bl_ldpc_code *code, const bl_ldpc_word *word,
                                              int row)
{
    bl_ldpc_column sum = 0;
    for (int b = code->row_starts[row]; b < code->row_starts[row + 1]; b++)
        sum ^= bl_ldpc_turn(word->columns[code->blocks[b].column], code->blocks[b].shift, code->z);
    return bl_ldpc_first_bits(sum, code->z);
}

/*
 * Asked once, after BL_LDPC_HOPE_ITERATIONS, so that a lost frame costs little time. Empirical: of
 * the long codewords that would decode, hardly any still fail a quarter of their checks by then.
 * Shorter ones scatter more, and cost less.
 */
static inline bool bl_ldpc_is_hopeless(const bl_ldpc_code *code, int n_failing)
{
    return code->z == BL_LDPC_MAX_Z && 4 * n_failing > code->n_rows * code->z;
}

static inline int bl_ldpc_count_bits(bl_ldpc_column bits)
{
    return __builtin_popcountll((uint64_t)bits) + __builtin_popcountll((uint64_t)(bits >> 64));
}

#endif
