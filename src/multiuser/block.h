/*
 * What a CDMA detector is given: a vector x[i] for each symbol, and those symbols d[i] that are
 * known. The steps that all detectors share are here too. With f the CFO in turns for each symbol:
 *
 *   LS channel estimate    h = sum x[i] conj(d[i] exp(2 pi j f i)) / sum |d[i]|^2
 *   gain correction        z[i] /= mean over the known symbols of z conj(d)
 *   phase correction       z[i] *= exp(-j arg sum over neighbours k of z[k] conj(d[k]))
 *   SINR, for the LLRs     1 / mean over the known symbols of |z - d|^2
 *
 * These are the usual least-squares (LS) and decision-directed estimators.
 */
#ifndef BEAMLOOP_MULTIUSER_BLOCK_H
#define BEAMLOOP_MULTIUSER_BLOCK_H

#include "core/arena.h"

enum { BL_MAX_BLOCK_SYMBOLS = 2048 }; /* a limit of size: arrays on the stack hold so many */

/* Added to a count of bits for each symbol: the points lie on a circle, one of them at 1. */
enum { BL_PSK = 16 };

typedef struct {
    const bl_cf32 *x;
    const bl_cf32 *known; /* pilots and earlier decisions; 0 where the symbol is to be found */
    int n_symbols;
    int bits_per_symbol; /* of the others: BPSK, square QAM, or with BL_PSK */
    bool cfo_removed;    /* only a residual CFO is left, under a turn for each block */
} bl_block;

/* The nearest point of the constellation, which has unit mean power. */
bl_cf32 bl_decide(bl_cf32 z, int bits_per_symbol);

/* Known symbols stay as they are. */
void bl_block_decide(const bl_block *block, const bl_cf32 *z, bl_cf32 *decided);

/* x[i] *= exp(2 pi j turns i) */
void bl_shift_frequency(bl_cf32 *x, double turns, int n);

/*
 * The LS channel estimate: the fit of x[i] = channel * symbols[i] * exp(2 pi j turns i), for
 * vectors of length n. Returns the symbols' energy.
 */
float bl_block_correlate(const bl_block *block, const bl_cf32 *symbols, double turns, int n,
                         bl_cf32 *channel);

/* Estimates the channel from the symbols that are not 0. Writes and counts their residuals. */
int bl_block_residuals(const bl_block *block, const bl_cf32 *symbols, int n, bl_cf32 *channel,
                       bl_cf32 *residuals);

/*
 * Corrects the gain and phase of a detector's output z, and writes each symbol's SINR, which scales
 * its LLRs. Returns the mean SINR. work has room for 2 * n_symbols.
 */
float bl_block_correct_gain_phase(const bl_block *block, bl_cf32 *z, float *sinr, bl_cf32 *work);

#endif
