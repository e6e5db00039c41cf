/* The LFSR scrambler. scrambler.h has the recurrence. */
#include "coding/scrambler.h"

void bl_scrambler_sequence(uint8_t *bytes, size_t n_bytes, int degree, int tap)
{
    uint32_t state = UINT32_MAX;
    size_t i = 0;
    for (; i < n_bytes && i < (size_t)degree; i++) {
        bytes[i] = 0;
        for (int bit = 0; bit < 8; bit++) {
            state = state << 1 | ((state >> (degree - 1) ^ state >> (tap - 1)) & 1);
            bytes[i] |= (uint8_t)((state & 1) << bit);
        }
    }
    /* The polynomial's eighth power has the same taps, in bytes. */
    for (; i < n_bytes; i++)
        bytes[i] = bytes[i - degree] ^ bytes[i - tap];
}

void bl_scramble(uint8_t *out, const uint8_t *in, const uint8_t *sequence, size_t n_bytes)
{
    for (size_t i = 0; i < n_bytes; i++)
        out[i] = in[i] ^ sequence[i];
}
