/*
 * The LDPC codes of IEEE 802.11n as a bl_fec. A block has no tail and no padding. It is shared
 * among codewords that are cut or stretched to fill its symbols (IEEE 802.11-2012, 20.3.11.7.5):
 *
 *   codeword = data | zeros, which shorten it | parity | the last of the parity, punctured
 *   sent     = data | parity | those again from their start, repeated
 */
#ifndef BEAMLOOP_CODING_LDPC_H
#define BEAMLOOP_CODING_LDPC_H

#include "coding/ldpc_codes.h"

extern const bl_fec bl_ldpc;

/* The counts are bits, over all codewords. The first codewords take what does not divide. */
typedef struct {
    const bl_ldpc_code *code;
    int n_words, n_shortened, n_punctured, n_repeated;
} bl_ldpc_plan;

/* Symbols beyond the standard's count are filled by puncturing less, and then by repeating. */
bl_ldpc_plan bl_ldpc_plan_block(const bl_fec_block *block);

#endif
