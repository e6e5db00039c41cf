/*
 * What the codec and the mapper ask of a forward error correction (FEC) code. A new code is a file
 * that fills in a bl_fec, a name in bl_fec_kind, and a row in the table in codes.c.
 *
 * Blocks are packed bits, lowest first. Coded bits take a byte each, and so do their log-likelihood
 * ratios (LLRs), which are positive for a 1, at most BL_MAX_LLR, and 0 for a bit that was not sent.
 */
#ifndef BEAMLOOP_CODING_FEC_H
#define BEAMLOOP_CODING_FEC_H

#include "core/arena.h"

#include <beamloop/profile.h>

enum { BL_FEC_COUNT = BL_FEC_LDPC + 1 };
typedef enum { BL_RATE_1_2, BL_RATE_2_3, BL_RATE_3_4, BL_RATE_5_6, BL_RATE_COUNT } bl_code_rate;

/* No code makes more coded bits of a byte, punctured ones included. */
enum { BL_MAX_CODED_PER_BYTE = 16 };

/* What one symbol holds of a codeword. */
typedef struct {
    int n_bits;           /* before coding */
    int n_coded;          /* before puncturing; even */
    const char *puncture; /* repeats over those: '1' for a bit that is sent, '0' for one left out */
} bl_fec_symbol;

typedef struct {
    bl_code_rate rate;
    int n_bits;      /* to protect */
    int n_room_bits; /* what the symbols hold before coding: those, the tail, and padding */
    /* For a code that fits itself to the symbols: the coded bits of them all, and of the fewest
     * symbols that a block can grow by. */
    int n_coded, n_step_coded;
} bl_fec_block;

typedef struct {
    int n_tail_bits; /* the room that a block needs beyond its own bits */
    /* The steps of n_step_coded bits that n_bits take, which is at most one more than the rate
     * asks. NULL for a code that takes just its room, and pads it. */
    int (*count_steps)(bl_code_rate rate, int n_bits, int n_step_coded);
    /* For a symbol that sends n_sent bits. */
    bl_fec_symbol (*fill_symbol)(bl_code_rate rate, int n_sent);
    /* A code that pads gets `bytes` padded to the end of the room, and may overwrite that. */
    void (*encode)(const bl_fec_block *block, uint8_t *bytes, uint8_t *coded);
    void *(*decoder_create)(bl_arena *arena, size_t max_bits);
    /* llr has BL_FEC_SPARE_LLRS more behind it, of any value. The last byte is filled with zeros.
     */
    void (*decode)(void *decoder, const bl_fec_block *block, const int8_t *llr, uint8_t *bytes);
    /* The last decode's decisions on the coded bits. NULL if encoding its bytes gives those. */
    void (*decisions)(const void *decoder, const bl_fec_block *block, uint8_t *coded);
} bl_fec;

enum { BL_FEC_SPARE_LLRS = 64 };

/* Every header has this code at rate 1/2, since it is read before anything else is known. */
#define BL_HEADER_FEC BL_FEC_CONVOLUTIONAL

#endif
