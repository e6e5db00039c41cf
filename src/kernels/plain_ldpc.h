/* The LDPC decoder of parity_checks.h, one check at a time; part of plain.c. */
#include "kernels/parity_checks.h"

#include <stdlib.h>

static int8_t saturate(int sum)
{
    return (int8_t)BL_CLAMP(sum, INT8_MIN, INT8_MAX);
}

static void update_check(int8_t *const *sums, int8_t *messages, int n_bits)
{
    int least = BL_LDPC_MAX_MESSAGE + BL_LDPC_OFFSET, second = least;
    bool odd = false;
    for (int b = 0; b < n_bits; b++) {
        const int8_t input = *sums[b] = saturate(*sums[b] - messages[b]);
        second = BL_MIN(second, BL_MAX(least, abs(input)));
        least = BL_MIN(least, abs(input));
        odd ^= input >= 0;
    }
    for (int b = 0; b < n_bits; b++) {
        const int8_t input = *sums[b];
        const int size = BL_MAX((abs(input) == least ? second : least) - BL_LDPC_OFFSET, 0);
        messages[b] = (int8_t)(odd != (input >= 0) ? size : -size);
        *sums[b] = saturate(input + messages[b]);
    }
}

static int ldpc(bl_ldpc_word *decisions, const bl_ldpc_code *code, const int8_t *llr,
                int max_iterations)
{
    const int z = code->z;
    int8_t sums[BL_LDPC_COLUMNS * BL_LDPC_MAX_Z], messages[BL_LDPC_MAX_Z][BL_LDPC_MAX_BLOCKS] = {0};
    memcpy(sums, llr, (size_t)BL_LDPC_COLUMNS * z);
    for (int iteration = 0;; iteration++) {
        *decisions = (bl_ldpc_word){0};
        for (int column = 0; column < BL_LDPC_COLUMNS; column++)
            for (int i = z - 1; i >= 0; i--)
                decisions->columns[column] =
                    decisions->columns[column] << 1 | (sums[column * z + i] >= 0);
        int n_failing = 0;
        for (int row = 0; row < code->n_rows; row++)
            n_failing += bl_ldpc_count_bits(bl_ldpc_syndrome(code, decisions, row));
        if (!n_failing)
            return iteration;
        const bool counts = iteration == BL_LDPC_HOPE_ITERATIONS;
        if (iteration == max_iterations || (counts && bl_ldpc_is_hopeless(code, n_failing)))
            return -1;
        for (int row = 0; row < code->n_rows; row++) {
            const int first = code->row_starts[row], n_bits = code->row_starts[row + 1] - first;
            for (int i = 0; i < z; i++) {
                int8_t *bits[BL_LDPC_COLUMNS];
                for (int b = 0; b < n_bits; b++) {
                    const bl_ldpc_block block = code->blocks[first + b];
                    const int at = i + block.shift;
                    bits[b] = sums + block.column * z + (at < z ? at : at - z);
                }
                update_check(bits, messages[i] + first, n_bits);
            }
        }
    }
}
