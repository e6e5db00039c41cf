#include "coding/interleaver.h"

#include "core/numeric.h"

static int gcd(int a, int b)
{
    while (b) {
        const int rest = a % b;
        a = b;
        b = rest;
    }
    return a;
}

/* Steps of 0.382 of the band keep any few neighbouring bits far apart, whatever the band. */
void bl_interleave_golden(int *places, int n_cells, int bits_per_cell)
{
    int stride = (n_cells * 382 + 500) / 1000;
    while (gcd(stride, n_cells) != 1)
        stride++;
    for (int round = 0; round < bits_per_cell; round++)
        for (int i = 0; i < n_cells; i++)
            *places++ = i * stride % n_cells * bits_per_cell + (round + i) % bits_per_cell;
}

void bl_interleave_wifi(int *places, int n_cells, int bits_per_cell)
{
    const int n = n_cells * bits_per_cell, per_axis = BL_MAX(bits_per_cell / 2, 1);
    for (int i = 0; i < n; i++) {
        const int first = n / 16 * (i % 16) + i / 16;
        places[i] = first / per_axis * per_axis + (first + n - 16 * first / n) % per_axis;
    }
}

/* Bit i moves on by the fraction of 0.755 i: a ratio unrelated to the 0.382 within a symbol. */
static int symbols_on(int i, int n_symbols)
{
    return (int)((i * 49471u & 0xffff) * (uint32_t)n_symbols >> 16);
}

void bl_time_interleave(uint8_t *out, const uint8_t *in, int n_symbols, int n_coded)
{
    for (int i = 0; i < n_coded; i++)
        for (int s = 0, to = symbols_on(i, n_symbols); s < n_symbols;
             s++, to = to + 1 < n_symbols ? to + 1 : 0)
            out[to * n_coded + i] = in[s * n_coded + i];
}

void bl_time_deinterleave(int8_t *out, const int8_t *in, int n_symbols, int n_coded)
{
    for (int i = 0; i < n_coded; i++)
        for (int s = 0, from = symbols_on(i, n_symbols); s < n_symbols;
             s++, from = from + 1 < n_symbols ? from + 1 : 0)
            out[s * n_coded + i] = in[from * n_coded + i];
}
