#include "coding/convolutional.h"

#include "core/numeric.h"
#include "kernels/trellis.h"

#include <pthread.h>
#include <string.h>

/* The coded bits for four new input bits, above the six before them. */
static uint8_t nibble_code[1 << 10][8];
static pthread_once_t once = PTHREAD_ONCE_INIT;

static void tabulate(void)
{
    for (int bits = 0; bits < 1 << 10; bits++) {
        int state = 0;
        for (int i = 0; i < 10; i++) {
            state = state << 1 | (bits >> i & 1);
            if (i < BL_TAIL_BITS)
                continue;
            uint8_t *pair = nibble_code[bits] + 2 * (i - BL_TAIL_BITS);
            pair[0] = (uint8_t)(bl_branch_label(state) & 1);
            pair[1] = (uint8_t)(bl_branch_label(state) >> 1);
        }
    }
}

void bl_convolutional_encode(uint8_t *coded, const uint8_t *bytes, size_t n_bytes)
{
    pthread_once(&once, tabulate);
    unsigned bits = 0;
    for (size_t i = 0; i < n_bytes; i++, coded += 16) {
        bits = bits >> 8 | (unsigned)bytes[i] << BL_TAIL_BITS;
        memcpy(coded, nibble_code[bits & 0x3ff], 8);
        memcpy(coded + 8, nibble_code[bits >> 4], 8);
    }
}
