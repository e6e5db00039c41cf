/* The twelve LDPC codes of IEEE 802.11n: three lengths at four rates. */
#ifndef BEAMLOOP_CODING_LDPC_CODES_H
#define BEAMLOOP_CODING_LDPC_CODES_H

#include "coding/fec.h"
#include "kernels/parity_checks.h"

enum { BL_LDPC_SHORT = 648, BL_LDPC_MEDIUM = 1296, BL_LDPC_LONG = 1944, BL_LDPC_N_LENGTHS = 3 };

/* Of the BL_LDPC_COLUMNS, as many are parity. */
static inline int bl_ldpc_n_rows(bl_code_rate rate)
{
    static const int n_rows[BL_RATE_COUNT] = {
        [BL_RATE_1_2] = 12, [BL_RATE_2_3] = 8, [BL_RATE_3_4] = 6, [BL_RATE_5_6] = 4};
    return n_rows[rate];
}

/* n_bits is one of the three lengths. */
const bl_ldpc_code *bl_ldpc_code_of(int n_bits, bl_code_rate rate);

#endif
