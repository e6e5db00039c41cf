/* Coded bits to constellation points, and equalised cells to LLRs. mapper.h has the formulas. */
#include "coding/mapper.h"

#include "coding/codes.h"
#include "core/numeric.h"

#include <string.h>

static const struct {
    int bits_per_cell;
    bl_code_rate rate;
} schemes[BL_N_MCS] = {
    [BL_MCS_BPSK_1_2] = {1, BL_RATE_1_2},   [BL_MCS_BPSK_3_4] = {1, BL_RATE_3_4},
    [BL_MCS_QPSK_1_2] = {2, BL_RATE_1_2},   [BL_MCS_QPSK_3_4] = {2, BL_RATE_3_4},
    [BL_MCS_16QAM_1_2] = {4, BL_RATE_1_2},  [BL_MCS_16QAM_3_4] = {4, BL_RATE_3_4},
    [BL_MCS_64QAM_2_3] = {6, BL_RATE_2_3},  [BL_MCS_64QAM_3_4] = {6, BL_RATE_3_4},
    [BL_MCS_256QAM_3_4] = {8, BL_RATE_3_4}, [BL_MCS_DBPSK_1_2] = {1, BL_RATE_1_2},
    [BL_MCS_DQPSK_1_2] = {2, BL_RATE_1_2},  [BL_MCS_D8PSK_1_2] = {3, BL_RATE_1_2},
    [BL_MCS_64QAM_5_6] = {6, BL_RATE_5_6},  [BL_MCS_256QAM_5_6] = {8, BL_RATE_5_6},
};

static int n_axes(const bl_mapper *mapper)
{
    return mapper->bits_per_cell == 1 ? 1 : 2;
}

void bl_mapper_init(bl_mapper *mapper, bl_arena *arena, bl_mcs mcs, bl_fec_kind fec,
                    const float *data_mask, int n_bins, bl_interleaver interleaver)
{
    *mapper =
        (bl_mapper){.positions = BL_NEW(arena, uint16_t, 2 * schemes[mcs].bits_per_cell * n_bins)};
    bl_mapper_set(mapper, mcs, fec, data_mask, n_bins, interleaver);
}

void bl_mapper_set(bl_mapper *mapper, bl_mcs mcs, bl_fec_kind fec, const float *data_mask,
                   int n_bins, bl_interleaver interleaver)
{
    const int bits_per_cell = schemes[mcs].bits_per_cell;
    int bin_of_cell[BL_MAX_MAPPED_BINS], n_cells = 0;
    for (int bin = 0; bin < n_bins; bin++)
        if (data_mask[bin] > 0)
            bin_of_cell[n_cells++] = bin;
    const bl_fec_symbol symbol =
        bl_fec_of(fec)->fill_symbol(schemes[mcs].rate, n_cells * bits_per_cell);
    const int period = (int)strlen(symbol.puncture);
    *mapper = (bl_mapper){.fec = fec,
                          .rate = schemes[mcs].rate,
                          .bits_per_cell = bits_per_cell,
                          .n_bits = symbol.n_bits,
                          .n_coded = symbol.n_coded,
                          .n_bins = n_bins,
                          .symbol_step = 1,
                          .data_mask = data_mask,
                          .positions = mapper->positions};

    const int n_levels = 1 << bits_per_cell / n_axes(mapper);
    mapper->unit = sqrtf(3.0f / (float)(n_axes(mapper) * (n_levels * n_levels - 1)));

    int interleaved[BL_MAX_BITS_PER_CELL * BL_MAX_MAPPED_BINS];
    interleaver(interleaved, n_cells, bits_per_cell);

    for (int i = 0, n_sent = 0; mapper->positions && i < mapper->n_coded; i++) {
        int position = bits_per_cell * n_bins;
        if (symbol.puncture[i % period] == '1') {
            const int at = interleaved[n_sent++];
            position = at % bits_per_cell * n_bins + bin_of_cell[at / bits_per_cell];
        }
        mapper->positions[i] = (uint16_t)position;
    }
}

void bl_mapper_map(const bl_mapper *mapper, const uint8_t *coded, float *plane)
{
    const int n = mapper->n_bins, n_coded = mapper->n_coded;
    const int per_axis = mapper->bits_per_cell / n_axes(mapper);
    const uint16_t *positions = mapper->positions;
    uint8_t rows[BL_MAX_BITS_PER_CELL * BL_MAX_MAPPED_BINS + 1];
    memset(rows, 0, (size_t)mapper->bits_per_cell * n);
    for (int i = 0; i < n_coded; i += 2) {
        rows[positions[i]] = coded[i];
        rows[positions[i + 1]] = coded[i + 1];
    }
    memset(plane + n, 0, n * sizeof *plane);
    const float unit = mapper->unit, *mask = mapper->data_mask;
    for (int axis = 0; axis < n_axes(mapper); axis++, plane += n) {
        /* What demap does, backwards: each bit says on which side of its boundary a level lies. */
        int8_t levels[BL_MAX_MAPPED_BINS];
        memset(levels, 0, n);
        for (int bit = per_axis - 1, boundary = 1; bit >= 0; bit--, boundary *= 2) {
            const uint8_t *row = rows + (axis * per_axis + bit) * n;
            for (int k = 0; k < n; k++)
                levels[k] = (int8_t)((2 * row[k] - 1) * (boundary - levels[k]));
        }
        for (int k = 0; k < n; k++)
            plane[k] = (float)levels[k] * unit * mask[k];
    }
}

void bl_mapper_llr_rows(const bl_mapper *mapper, const bl_kernels *kernels, const float *plane,
                        const float *sinr, int8_t *rows)
{
    kernels->demap(rows, plane, sinr, 4 * mapper->unit * BL_LLR_COUNTS_PER_NAT, mapper->unit,
                   mapper->bits_per_cell, mapper->n_bins);
}

void bl_mapper_gather(const bl_mapper *mapper, int8_t *rows, int8_t *restrict llr)
{
    const uint16_t *positions = mapper->positions;
    rows[mapper->bits_per_cell * mapper->n_bins] = 0;
    for (int i = 0; i < mapper->n_coded; i += 2) {
        llr[i] = rows[positions[i]];
        llr[i + 1] = rows[positions[i + 1]];
    }
}

void bl_mapper_demap(const bl_mapper *mapper, const bl_kernels *kernels, const float *plane,
                     const float *sinr, int8_t *llr)
{
    int8_t rows[BL_MAX_BITS_PER_CELL * BL_MAX_MAPPED_BINS + 1];
    bl_mapper_llr_rows(mapper, kernels, plane, sinr, rows);
    bl_mapper_gather(mapper, rows, llr);
}

void bl_mapper_error(const bl_mapper *mapper, const float *plane, float *row)
{
    const int n = mapper->n_bins, per_axis = mapper->bits_per_cell / n_axes(mapper);
    float error[2 * BL_MAX_MAPPED_BINS];
    memcpy(error, plane, 2 * n * sizeof *error);
    for (int level = per_axis - 1; level >= 0; level--) {
        const float boundary = mapper->unit * (float)(1 << level);
        for (int i = 0; i < n_axes(mapper) * n; i++)
            error[i] = fabsf(error[i]) - boundary;
    }
    for (int k = 0; k < n; k++)
        row[k] = (error[k] * error[k] + error[n + k] * error[n + k]) * mapper->data_mask[k];
}

static int list_points(int bits_per_symbol, bl_cf32 *points)
{
    const int count = 1 << bits_per_symbol;
    for (int i = 0; i < count; i++)
        points[i ^ i >> 1] = bl_phasor((double)i / count);
    return count;
}

void bl_psk_map(int bits_per_symbol, const uint8_t *coded, int n_symbols, bl_cf32 *symbols)
{
    bl_cf32 points[8] = {0};
    list_points(bits_per_symbol, points);
    for (int i = 0; i < n_symbols; i++) {
        int label = 0;
        for (int bit = 0; bit < bits_per_symbol; bit++)
            label |= coded[bit * n_symbols + i] << bit;
        symbols[i] = points[label];
    }
}

void bl_psk_demap(int bits_per_symbol, const bl_cf32 *symbols, const float *sinr, int n_symbols,
                  int8_t *llr)
{
    bl_cf32 points[8] = {0};
    const int count = list_points(bits_per_symbol, points);
    for (int i = 0; i < bits_per_symbol * n_symbols; i++) {
        float nearest[2] = {-INFINITY, -INFINITY};
        for (int label = 0; label < count; label++) {
            float *own = &nearest[label >> i / n_symbols & 1];
            *own = fmaxf(*own, crealf(symbols[i % n_symbols] * conjf(points[label])));
        }
        const float counts =
            2 * BL_LLR_COUNTS_PER_NAT * sinr[i % n_symbols] * (nearest[1] - nearest[0]);
        llr[i] = (int8_t)lrintf(fminf(fmaxf(counts, -BL_MAX_LLR), BL_MAX_LLR));
    }
}
