/*
 * The mapper and soft demapper of one MCS for one symbol: puncturing, interleaving and the
 * constellation, as one table.
 *
 * QAM is Gray-coded as in IEEE 802.11a, at unit mean power. With M levels on each of A axes, the
 * levels are odd multiples of unit = sqrt(3 / (A (M^2 - 1))). An equalised cell z gives each of its
 * bits the usual piecewise-linear form of the max-log log-likelihood ratio (LLR),
 *
 *   LLR = 4 * unit * SINR * (signed distance of z from that bit's nearest decision boundary)
 *
 * and PSK gives the max-log LLR itself, over the points s:
 *
 *   LLR = 2 * SINR * (max of Re(z s*) where the bit is 1  -  max of Re(z s*) where it is 0)
 */
#ifndef BEAMLOOP_CODING_MAPPER_H
#define BEAMLOOP_CODING_MAPPER_H

#include "coding/fec.h"
#include "coding/interleaver.h"
#include "core/arena.h"
#include "kernels/kernels.h"

#include <beamloop/profile.h>

enum { BL_MAX_BITS_PER_CELL = 8 };

/*
 * The 8-bit count for an LLR of 1. BL_MAX_LLR is then 12.4, so LLRs saturate only where a bit is
 * wrong with a probability below e^-12.4 = 4e-6.
 */
#define BL_LLR_COUNTS_PER_NAT 2.5f

/* Of a mapper's row, which holds all spatial streams side by side. */
enum { BL_MAX_MAPPED_BINS = BL_MAX_ROW };

typedef struct {
    bl_fec_kind fec;
    bl_code_rate rate;
    int bits_per_cell;
    int symbol_step; /* a codeword takes a multiple of so many symbols: 1, or 2 in Alamouti's code
                      */
    int n_bits;      /* in each symbol, before coding */
    int n_coded;     /* after coding, and before puncturing */
    float unit;      /* half the distance between constellation points */
    int n_bins;
    const float *data_mask;
    /* For each of the n_coded bits, its position in the rows that demap writes. Punctured
     * bits point just past those rows. */
    uint16_t *positions;
} bl_mapper;

/* Their mappers count bits, but only bl_psk_map and bl_psk_demap place them. */
static inline bool bl_mcs_is_differential(bl_mcs mcs)
{
    return mcs >= BL_MCS_DBPSK_1_2 && mcs <= BL_MCS_D8PSK_1_2;
}

/* Gray-coded PSK with a point at 1. Bit b of symbol i is at b * n_symbols + i. */
void bl_psk_map(int bits_per_symbol, const uint8_t *coded, int n_symbols, bl_cf32 *symbols);
void bl_psk_demap(int bits_per_symbol, const bl_cf32 *symbols, const float *sinr, int n_symbols,
                  int8_t *llr);

/* data_mask is a row of n_bins with an even number of ones, and must outlive the mapper. */
void bl_mapper_init(bl_mapper *mapper, bl_arena *arena, bl_mcs mcs, bl_fec_kind fec,
                    const float *data_mask, int n_bins, bl_interleaver interleaver);

/* The same, for a mapper whose `positions` already has room for 2 * BL_MAX_BITS_PER_CELL * n_bins.
 */
void bl_mapper_set(bl_mapper *mapper, bl_mcs mcs, bl_fec_kind fec, const float *data_mask,
                   int n_bins, bl_interleaver interleaver);

/* Turns a symbol's coded bits into a plane, with 0 in the bins that carry no data. */
void bl_mapper_map(const bl_mapper *mapper, const uint8_t *coded, float *plane);

/* Turns an equalised symbol and each bin's SINR into n_coded LLRs. */
void bl_mapper_demap(const bl_mapper *mapper, const bl_kernels *kernels, const float *plane,
                     const float *sinr, int8_t *llr);

/* Its two halves, with a row of LLRs for each bit of a cell, and one byte more, between. */
void bl_mapper_llr_rows(const bl_mapper *mapper, const bl_kernels *kernels, const float *plane,
                        const float *sinr, int8_t *rows);
void bl_mapper_gather(const bl_mapper *mapper, int8_t *rows, int8_t *restrict llr);

/* Each bin's squared distance from the nearest constellation point. */
void bl_mapper_error(const bl_mapper *mapper, const float *plane, float *row);

#endif
