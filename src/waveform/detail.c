#include "waveform/detail.h"
#include "core/numeric.h"

#include <stdalign.h>
#include <string.h>

void bl_detail_init(bl_frame_detail *x, bl_arena *arena, int m, size_t max_cells)
{
    *x = (bl_frame_detail){.n_antennas = m,
                           .subcarriers = BL_NEW(arena, int, BL_MAX_FFT),
                           .data = BL_NEW(arena, uint8_t, BL_MAX_FFT),
                           .sinr = BL_NEW(arena, float, BL_MAX_FFT),
                           .antenna_sinr = BL_NEW(arena, float, BL_MAX_FFT),
                           .channel = BL_NEW(arena, bl_cf32, BL_MAX_FFT * m),
                           .weights = BL_NEW(arena, bl_cf32, BL_MAX_FFT * m),
                           .symbols = BL_NEW(arena, bl_cf32, max_cells)};
}

void bl_detail_init_rest(bl_frame_detail *x, bl_arena *arena, size_t max_cells, bool has_antennas)
{
    const int m = x->n_antennas;
    /* Puncturing takes away less than half of the coded bits. */
    x->llrs = BL_NEW(arena, float, 2 * BL_MAX_BITS_PER_CELL * max_cells);
    if (!has_antennas)
        return;
    x->covariance = BL_NEW(arena, bl_cf64, BL_MAX_FFT * m * m);
    x->channel_variance = BL_NEW(arena, float, BL_MAX_FFT *m);
    x->snapshots = BL_NEW(arena, bl_cf32, max_cells * m);
}

void bl_detail_map_bin(bl_frame_detail *x, int i, const bl_whitened_bins *bins, int bin,
                       const bl_estimator *estimator, double scale)
{
    const int m = x->n_antennas;
    bl_cf64 *r = x->covariance + i * m * m, error[BL_MAX_ANTENNAS * BL_MAX_ANTENNAS];
    bl_bin_map map;
    bl_bin_map_init(&map, bins, m, bin, scale);
    bl_antenna_covariance(&map, bins, bin, r);
    if (estimator) {
        bl_estimator_error_covariance(estimator, bin, error);
        bl_bin_map_matrix(&map, error);
    }
    for (int a = 0; a < m; a++)
        x->channel_variance[i * m + a] =
            (float)fmax(creal((estimator ? error : r)[a * (m + 1)]), 0);
    for (int s = 0; s < x->n_snapshots; s++) {
        bl_cf32 *y = x->snapshots + ((size_t)s * x->n_bins + i) * m;
        bl_cf64 mapped[BL_MAX_ANTENNAS];
        bl_bin_map_vector(&map, (const float *)y, 1, 0, mapped);
        for (int a = 0; a < m; a++)
            y[a] = (bl_cf32)mapped[a];
    }
}

void bl_detail_take_llrs(bl_frame_detail *x, const bl_codec *codec)
{
    const int8_t *counts = (const int8_t *)codec->coded;
    x->n_llrs = x->llrs ? codec->n_llrs : 0;
    for (int i = 0; i < x->n_llrs; i++)
        x->llrs[i] = (float)counts[i] / BL_LLR_COUNTS_PER_NAT;
}

/* Copies a part to *n_used in the block, unless that is NULL, and counts its bytes. */
static void *place(char *block, size_t *n_used, const void *part, size_t n_bytes)
{
    void *copy = block && part ? memcpy(block + *n_used, part, n_bytes) : NULL;
    *n_used +=
        part ? (n_bytes + alignof(max_align_t) - 1) / alignof(max_align_t) * alignof(max_align_t)
             : 0;
    return copy;
}

static size_t lay_out(char *block, const bl_frame_detail *x)
{
    const size_t n = x->n_bins, m = x->n_antennas;
    size_t n_used = 0;
    bl_frame_detail counted, *to = place(block, &n_used, x, sizeof *x);
    to = to ? to : &counted;
#define PLACE(part, count) (to->part = place(block, &n_used, x->part, (count) * sizeof *x->part))
    PLACE(subcarriers, n);
    PLACE(data, n);
    PLACE(channel, n * m);
    PLACE(weights, n * m);
    PLACE(sinr, n);
    PLACE(antenna_sinr, n);
    PLACE(symbols, n * x->n_symbols);
    PLACE(covariance, n * m * m);
    PLACE(channel_variance, n * m);
    PLACE(snapshots, n * m * x->n_snapshots);
    PLACE(llrs, (size_t)x->n_llrs);
#undef PLACE
    return n_used;
}

size_t bl_detail_n_bytes(const bl_frame_detail *detail)
{
    return lay_out(NULL, detail);
}

bl_frame_detail *bl_detail_copy(void *block, const bl_frame_detail *detail)
{
    lay_out(block, detail);
    return block;
}
