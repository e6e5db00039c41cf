/* The frequency and time interleavers. interleaver.h has the permutations. */
#include "coding/interleaver.h"

#include "core/numeric.h"

/* 1 / phi^2, of the golden ratio. Its multiples keep any few neighbours far apart, in any band. */
enum { GOLDEN_STEP_PER_1000 = 382 };

/*
 * 0.75487, the inverse of the plastic number. It spreads as evenly, and is unrelated to the step
 * within a symbol.
 */
static const uint32_t time_step_per_65536 = 49471;

static int gcd(int a, int b)
{
    while (b) {
        const int rest = a % b;
        a = b;
        b = rest;
    }
    return a;
}

void bl_interleave_golden(int *positions, int n_cells, int bits_per_cell)
{
    int stride = (n_cells * GOLDEN_STEP_PER_1000 + 500) / 1000;
    while (gcd(stride, n_cells) != 1)
        stride++;
    for (int round = 0; round < bits_per_cell; round++)
        for (int i = 0; i < n_cells; i++)
            *positions++ = i * stride % n_cells * bits_per_cell + (round + i) % bits_per_cell;
}

void bl_interleave_wifi(int *positions, int n_cells, int bits_per_cell)
{
    const int n = n_cells * bits_per_cell, per_axis = BL_MAX(bits_per_cell / 2, 1);
    for (int i = 0; i < n; i++) {
        const int first = n / 16 * (i % 16) + i / 16;
        positions[i] = first / per_axis * per_axis + (first + n - 16 * first / n) % per_axis;
    }
}

static int symbol_shift(int i, int n_symbols)
{
    return (int)((i * time_step_per_65536 & 0xffff) * (uint32_t)n_symbols >> 16);
}

void bl_time_interleave(uint8_t *out, const uint8_t *in, int n_symbols, int n_coded)
{
    for (int i = 0; i < n_coded; i++)
        for (int s = 0, to = symbol_shift(i, n_symbols); s < n_symbols;
             s++, to = to + 1 < n_symbols ? to + 1 : 0)
            out[to * n_coded + i] = in[s * n_coded + i];
}

void bl_time_deinterleave(int8_t *out, const int8_t *in, int n_symbols, int n_coded)
{
    for (int i = 0; i < n_coded; i++)
        for (int s = 0, from = symbol_shift(i, n_symbols); s < n_symbols;
             s++, from = from + 1 < n_symbols ? from + 1 : 0)
            out[s * n_coded + i] = in[from * n_coded + i];
}
