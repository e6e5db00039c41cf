/*
 * The LDPC decoder of parity_checks.h, with a row's z checks in the lanes, for AVX2 and NEON.
 * Beside what generic_bytes.h lists, a file for one instruction set defines
 *
 *   b_max, b_sub          the difference stops at 0
 *   s_add, s_sub, s_abs   of signed bytes; the first two saturate
 *   s_negate_if(v, sign)  where the top bit of `sign` is set
 *
 * A column's sums stay in the rotation of their last use, and are stored twice in a row, so that
 * any other rotation is an unaligned load. Lanes past z hold values that nothing depends on.
 */
#include "kernels/parity_checks.h"

#include <string.h>

enum { MAX_PARTS = (BL_LDPC_MAX_Z + BYTES - 1) / BYTES, TOP_BIT = 0x80 };

/* A column's room, in vectors: the first stores reach a copy further each way. */
enum { LEAD = MAX_PARTS, COLUMN_ROOM = 4 * MAX_PARTS };

typedef struct {
    vb sums[BL_LDPC_COLUMNS][COLUMN_ROOM];
    vb messages[BL_LDPC_MAX_BLOCKS][MAX_PARTS];
} beliefs;

INLINE vb b_splat(int value)
{
    return (vb){0} + (uint8_t)value;
}

INLINE vb b_load(const void *bytes, int offset)
{
    vb v;
    memcpy(&v, (const uint8_t *)bytes + offset, sizeof v);
    return v;
}

INLINE void store_copy(beliefs *x, int column, int offset, const vb *sums, int z)
{
    UNROLLED (int p = 0; p * BYTES < z; p++)
        memcpy((uint8_t *)x->sums[column] + LEAD * BYTES + offset + p * BYTES, &sums[p], BYTES);
}

INLINE void load_column(vb *sums, const beliefs *x, int column, size_t turn, int z)
{
    const uint8_t *first = (const uint8_t *)x->sums[column] + LEAD * BYTES + turn;
    UNROLLED (int p = 0; p * BYTES < z; p++)
        sums[p] = b_load(first, p * BYTES);
}

/* The parity columns after the first are a staircase. It is never turned, and needs one copy. */
INLINE int count_turned(const bl_ldpc_code *code)
{
    return BL_LDPC_COLUMNS - code->n_rows + 1;
}

/* A sign bit is the opposite of its bit, which tells in a check of odd length. */
INLINE vb first_signs(int n_bits)
{
    return b_splat(n_bits % 2 * TOP_BIT);
}

INLINE bl_ldpc_column top_bits(const vb *parts, int value, int z)
{
    bl_ldpc_column bits = 0;
    UNROLLED (int p = 0; p * BYTES < z; p++) {
        uint64_t part = 0;
        b_store_equal((uint8_t *)&part, parts[p] & TOP_BIT, b_splat(value));
        bits |= (bl_ldpc_column)part << p * BYTES;
    }
    return bl_ldpc_first_bits(bits, z);
}

/* In the first iteration there are no messages yet. */
INLINE void update_row(beliefs *x, const bl_ldpc_code *code, int row, bool has_messages, int z)
{
    const int first = code->row_starts[row], end = code->row_starts[row + 1];
    const int n_turned = count_turned(code);
    vb least[MAX_PARTS], second[MAX_PARTS], signs[MAX_PARTS];
    UNROLLED (int p = 0; p * BYTES < z; p++) {
        least[p] = second[p] = b_splat(BL_LDPC_MAX_MESSAGE + BL_LDPC_OFFSET);
        signs[p] = first_signs(end - first);
    }
    /* Between the two passes, the inputs take the messages' place. */
    for (int b = first; b < end; b++) {
        vb inputs[MAX_PARTS];
        load_column(inputs, x, code->blocks[b].column, code->blocks[b].turn, z);
        UNROLLED (int p = 0; p * BYTES < z; p++) {
            const vb input = has_messages ? s_sub(inputs[p], x->messages[b][p]) : inputs[p];
            second[p] = b_min(second[p], b_max(least[p], s_abs(input)));
            least[p] = b_min(least[p], s_abs(input));
            signs[p] ^= input;
            x->messages[b][p] = input;
        }
    }
    /* Less a bit's own among the least two, this leaves the other. */
    vb both[MAX_PARTS];
    UNROLLED (int p = 0; p * BYTES < z; p++)
        both[p] = b_sub(least[p] + second[p], b_splat(BL_LDPC_OFFSET));
    for (int b = first; b < end; b++) {
        vb sums[MAX_PARTS];
        UNROLLED (int p = 0; p * BYTES < z; p++) {
            const vb input = x->messages[b][p];
            const vb size = b_sub(both[p], b_min(s_abs(input), second[p]));
            x->messages[b][p] = s_negate_if(size, signs[p] ^ input);
            sums[p] = s_add(input, x->messages[b][p]);
        }
        const int column = code->blocks[b].column;
        store_copy(x, column, 0, sums, z);
        if (column < n_turned)
            store_copy(x, column, z, sums, z);
    }
}

/* Stops at the first row with a failing check, unless the count must be exact. */
INLINE int count_failing(const beliefs *x, const bl_ldpc_code *code, bool exact, int z)
{
    int n_failing = 0;
    for (int row = 0; row < code->n_rows && (exact || !n_failing); row++) {
        const int first = code->row_starts[row], end = code->row_starts[row + 1];
        vb signs[MAX_PARTS];
        UNROLLED (int p = 0; p * BYTES < z; p++)
            signs[p] = first_signs(end - first);
        for (int b = first; b < end; b++) {
            vb sums[MAX_PARTS];
            load_column(sums, x, code->blocks[b].column, code->blocks[b].turn_from_last, z);
            UNROLLED (int p = 0; p * BYTES < z; p++)
                signs[p] ^= sums[p];
        }
        n_failing += bl_ldpc_count_bits(top_bits(signs, TOP_BIT, z));
    }
    return n_failing;
}

INLINE int iterate(beliefs *x, const bl_ldpc_code *code, int max_iterations, int z)
{
    for (int iteration = 0;; iteration++) {
        const bool counts = iteration == BL_LDPC_HOPE_ITERATIONS;
        const int n_failing = count_failing(x, code, counts, z);
        if (!n_failing)
            return iteration;
        if (iteration == max_iterations || (counts && bl_ldpc_is_hopeless(code, n_failing)))
            return -1;
        for (int row = 0; row < code->n_rows; row++) {
            if (iteration)
                update_row(x, code, row, true, z);
            else
                update_row(x, code, row, false, z);
        }
    }
}

INLINE int decode_columns(bl_ldpc_word *decisions, const bl_ldpc_code *code, const int8_t *llr,
                          int max_iterations, int z)
{
    beliefs x;
    vb sums[MAX_PARTS];
    for (int column = 0; column < BL_LDPC_COLUMNS; column++) {
        UNROLLED (int p = 0; p * BYTES < z; p++)
            sums[p] = b_load(llr, column * z + p * BYTES);
        const int shift = code->last_shifts[column];
        store_copy(&x, column, -shift, sums, z);
        if (column < count_turned(code)) {
            store_copy(&x, column, z - shift, sums, z);
            store_copy(&x, column, 2 * z - shift, sums, z);
        }
    }
    const int n_iterations = iterate(&x, code, max_iterations, z);
    for (int column = 0; column < BL_LDPC_COLUMNS; column++) {
        const int shift = code->last_shifts[column];
        load_column(sums, &x, column, shift ? z - shift : 0, z);
        decisions->columns[column] = top_bits(sums, 0, z);
    }
    return n_iterations;
}

static int ldpc(bl_ldpc_word *decisions, const bl_ldpc_code *code, const int8_t *llr,
                int max_iterations)
{
    if (code->z == BL_LDPC_Z_STEP)
        return decode_columns(decisions, code, llr, max_iterations, BL_LDPC_Z_STEP);
    if (code->z == 2 * BL_LDPC_Z_STEP)
        return decode_columns(decisions, code, llr, max_iterations, 2 * BL_LDPC_Z_STEP);
    return decode_columns(decisions, code, llr, max_iterations, BL_LDPC_MAX_Z);
}
