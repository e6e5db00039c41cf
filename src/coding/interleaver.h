/* Interleavers. */
#ifndef BEAMLOOP_CODING_INTERLEAVER_H
#define BEAMLOOP_CODING_INTERLEAVER_H

#include <stdint.h>

/* Gives the place of each of a symbol's transmitted bits, as cell * bits_per_cell + bit. */
typedef void (*bl_interleaver)(int *places, int n_cells, int bits_per_cell);

void bl_interleave_golden(int *places, int n_cells, int bits_per_cell);
void bl_interleave_wifi(int *places, int n_cells, int bits_per_cell);

/*
 * Against fades that last whole symbols: each of a symbol's n_coded bits moves to the same place in
 * another symbol, which keeps the puncturing. Gathering undoes that, for soft bits.
 */
void bl_time_interleave(uint8_t *out, const uint8_t *in, int n_symbols, int n_coded);
void bl_time_deinterleave(int8_t *out, const int8_t *in, int n_symbols, int n_coded);

#endif
