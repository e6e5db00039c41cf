/* What a CDMA detector is given: a vector for each symbol, and those symbols that are known. */
#ifndef BEAMLOOP_MULTIUSER_BLOCK_H
#define BEAMLOOP_MULTIUSER_BLOCK_H

#include "core/arena.h"

enum { BL_MAX_BLOCK_SYMBOLS = 2048 };

/* Added to a count of bits for each symbol: the points lie on a circle, one of them at 1. */
enum { BL_PSK = 16 };

typedef struct {
    const bl_cf32 *x;
    const bl_cf32 *known; /* pilots and earlier decisions; 0 where the symbol is to be found */
    int n_symbols;
    int bits_per_symbol; /* of the others: BPSK, square QAM, or with BL_PSK */
    bool cfo_removed;    /* the user's carrier offset has been taken out, all but a trace */
} bl_block;

/* The nearest point of the constellation, which has unit mean power. */
bl_cf32 bl_decide(bl_cf32 z, int bits_per_symbol);

/* Known symbols stay as they are. */
void bl_block_decide(const bl_block *block, const bl_cf32 *z, bl_cf32 *decided);

/* x[i] *= exp(2 pi j turns i) */
void bl_shift_frequency(bl_cf32 *x, double turns, int n);

/*
 * The least-squares fit of x[i] = channel * symbols[i] * exp(2 pi j turns i), for vectors of length
 * n. Returns the symbols' energy.
 */
float bl_block_correlate(const bl_block *block, const bl_cf32 *symbols, double turns, int n,
                         bl_cf32 *channel);

/* Fits the channel to the symbols that are not 0, and writes what it leaves of them. Returns how
 * many. */
int bl_block_residuals(const bl_block *block, const bl_cf32 *symbols, int n, bl_cf32 *channel,
                       bl_cf32 *residuals);

/*
 * Makes a detector's output fit for the decoder: takes out what is left of gain and phase, and
 * writes each symbol's SINR. Returns the mean SINR. work has room for 2 * n_symbols.
 */
float bl_block_correct_gain_phase(const bl_block *block, bl_cf32 *z, float *sinr, bl_cf32 *work);

#endif
