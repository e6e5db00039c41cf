/*
 * Interleavers, which put neighbouring coded bits into different fades. Within a symbol of N cells:
 *
 *   golden   bit i goes to cell i * stride mod N, with stride about N / phi^2 and prime to N
 *   wifi     the two permutations of IEEE 802.11a
 *
 * Over S symbols, coded bit i of symbol s goes to symbol (s + floor(S * frac(0.75487 i))) mod S.
 */
#ifndef BEAMLOOP_CODING_INTERLEAVER_H
#define BEAMLOOP_CODING_INTERLEAVER_H

#include <stdint.h>

/* Gives the position of each of a symbol's transmitted bits, as cell * bits_per_cell + bit. */
typedef void (*bl_interleaver)(int *positions, int n_cells, int bits_per_cell);

void bl_interleave_golden(int *positions, int n_cells, int bits_per_cell);
void bl_interleave_wifi(int *positions, int n_cells, int bits_per_cell);

/*
 * Against fades that last whole symbols: each of a symbol's n_coded bits moves to the same position
 * in another symbol, which keeps the puncturing. The second undoes that, for LLRs.
 */
void bl_time_interleave(uint8_t *out, const uint8_t *in, int n_symbols, int n_coded);
void bl_time_deinterleave(int8_t *out, const int8_t *in, int n_symbols, int n_coded);

#endif
