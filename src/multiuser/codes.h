/*
 * Spreading codes, of chips +1 and -1. They are part of the air interface.
 *
 *   Gold               c_k[i] = (-1)^(a[i] + b[i + k]), for a preferred pair of m-sequences a, b
 *   orthogonal Gold    the same, with one more chip of +1
 *   Walsh              c_k[i] = (-1)^(bits set in k & i), a row of Sylvester's Hadamard matrix
 *   random             signs from core/random.h, seeded with k
 */
#ifndef BEAMLOOP_MULTIUSER_CODES_H
#define BEAMLOOP_MULTIUSER_CODES_H

#include <beamloop/profile.h>

extern const char *const bl_code_names[];

/* Fails, naming the possible lengths, if the family has no codes of this one. */
bool bl_code_check(bl_code_family family, int n_chips, bl_error *error);

int bl_code_count(bl_code_family family, int n_chips);

/* Writes n_chips of +1 or -1. */
void bl_code_make(bl_code_family family, int n_chips, int index, float *chips);

/* An entry of Sylvester's Hadamard matrix, whose rows are the Walsh codes. */
static inline float bl_hadamard(int row, int column)
{
    return __builtin_parity(row & column) ? -1 : 1;
}

#endif
