/*
 * An additive scrambler, y[i] = x[i] xor s[i], on the sequence of a linear feedback shift register
 * (LFSR):
 *
 *   s[i] = s[i - degree] xor s[i - tap]
 *
 * IEEE 802.11a has x^7 + x^4 + 1. Bits are packed lowest first, here and everywhere in the modem.
 */
#ifndef BEAMLOOP_CODING_SCRAMBLER_H
#define BEAMLOOP_CODING_SCRAMBLER_H

#include <beamloop/types.h>

/* The output of the register x^degree + x^tap + 1, started from all ones. */
void bl_scrambler_sequence(uint8_t *bytes, size_t n_bytes, int degree, int tap);

/* out may be in. */
void bl_scramble(uint8_t *out, const uint8_t *in, const uint8_t *sequence, size_t n_bytes);

static inline int bl_bit(const uint8_t *bytes, size_t index)
{
    return bytes[index / 8] >> index % 8 & 1;
}

#endif
