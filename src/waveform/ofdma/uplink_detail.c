#include "waveform/ofdma/uplink_detail.h"

#include "waveform/detail.h"

static void init(bl_frame_detail *x, bl_arena *arena, const bl_layout *l, int m, int n)
{
    *x = (bl_frame_detail){.n_antennas = m,
                           .n_bins = n,
                           .n_symbols = bl_layout_n_data(l),
                           .subcarriers = BL_NEW(arena, int, n),
                           .data = BL_NEW(arena, uint8_t, n),
                           .weights = BL_NEW(arena, bl_cf32, (size_t)n * m),
                           .sinr = BL_NEW(arena, float, n),
                           .antenna_sinr = BL_NEW(arena, float, n),
                           .symbols = BL_NEW(arena, bl_cf32, (size_t)n * bl_layout_n_data(l))};
}

void bl_uplink_overview_init(bl_frame_detail *x, bl_arena *arena, const bl_layout *l, int m)
{
    init(x, arena, l, m, l->grid->n_bins);
    for (int k = 0; x->subcarriers && k < x->n_bins; k++)
        x->subcarriers[k] = l->grid->first_bin + k;
}

void bl_uplink_detail_init(bl_frame_detail *x, bl_arena *arena, const bl_layout *l, int m)
{
    const size_t n = l->width, n_cells = n * bl_layout_n_data(l);
    init(x, arena, l, m, l->width);
    x->channel = BL_NEW(arena, bl_cf32, n * m);
    x->channel_variance = BL_NEW(arena, float, n *m);
    x->covariance = BL_NEW(arena, bl_cf64, n * m * m);
    x->snapshots = BL_NEW(arena, bl_cf32, n_cells * m);
    x->n_snapshots = x->n_symbols;
    x->n_llrs = (int)n_cells * 2 * BL_MAX_BITS_PER_CELL;
    x->llrs = BL_NEW(arena, float, x->n_llrs);
}

static bl_cf32 cell_at(const bl_uplink_rx *rx, const float *planes, int plane, int k)
{
    const int n = rx->layout->n_row;
    return CMPLXF(planes[2 * plane * n + k], planes[(2 * plane + 1) * n + k]);
}

/* Subchannel k goes to the bin places[k], or to k if that is NULL. */
static void take_vector(const bl_uplink_rx *rx, bl_cf32 *to, const int *places, const float *planes,
                        int n_planes, float scale)
{
    for (int k = 0; k < rx->layout->width; k++)
        for (int a = 0; a < n_planes; a++)
            to[(places ? places[k] : k) * n_planes + a] = scale * cell_at(rx, planes, a, k);
}

static void take_combiner(bl_frame_detail *x, bl_uplink_rx *rx, const float *bins, int block,
                          const int *places, float scale)
{
    const bl_layout *l = rx->layout;
    const bl_estimator *e = &rx->estimator;
    const bool is_dense = l->profile.dense_pilots;
    for (int i = 0; i < x->n_symbols; i++) {
        if (!is_dense)
            e->kernels->combine(rx->symbol, e->weights, bl_uplink_rx_snapshot(rx, bins, block, i),
                                e->m, e->n);
        take_vector(rx, x->symbols + i * x->n_bins, places,
                    is_dense ? rx->equalised + i * 2 * l->n_row : rx->symbol, 1, 1);
    }
    take_vector(rx, x->weights, places,
                is_dense ? bl_fading_equalizer_weights(&rx->fading, rx->cells) : e->weights, rx->m,
                1 / scale);
    const float antenna_sinr = is_dense ? rx->fading.antenna_sinr : bl_estimator_antenna_sinr(e);
    for (int k = 0; k < l->width; k++) {
        const int bin = places ? places[k] : k;
        x->data[bin] = true;
        x->antenna_sinr[bin] = antenna_sinr;
        x->sinr[bin] = is_dense ? 0 : e->sinr[k];
        for (int i = 0; is_dense && i < x->n_symbols; i++)
            x->sinr[bin] += rx->sinr[i * l->n_row + k] / (float)x->n_symbols;
    }
}

void bl_uplink_overview_add(bl_frame_detail *x, bl_uplink_rx *rx, const float *bins, int block)
{
    take_combiner(x, rx, bins, block, rx->layout->bins + block * rx->layout->width, 1);
}

/* Gives the covariance. */
static const float *take_channel(bl_frame_detail *x, bl_uplink_rx *rx, float scale)
{
    const bl_layout *l = rx->layout;
    bl_fading_equalizer *f = &rx->fading;
    if (!l->profile.dense_pilots) {
        take_vector(rx, x->channel, NULL, rx->estimator.channel, rx->m, scale);
        return rx->estimator.covariance;
    }
    bl_fading_equalizer_turn_back(f, rx->cells, bl_fading_equalizer_last_pilots(f),
                                  l->known[l->n_known - 1], 0, 0);
    take_vector(rx, x->channel, NULL, rx->cells, rx->m, scale);
    bl_fading_equalizer_covariance(f, rx->matrices, rx->matrices + rx->m * rx->m * l->n_row);
    return rx->matrices;
}

void bl_uplink_detail_fill(bl_frame_detail *x, bl_uplink_rx *rx, const bl_uplink_frame *frame,
                           int block)
{
    const bl_layout *l = rx->layout;
    const int m = rx->m;
    const float scale = 1 / (frame->gain * (float)l->grid->n_fft);
    take_combiner(x, rx, frame->bins, block, NULL, scale);
    bl_whitened_bins bins = {
        .filter = frame->whitening, .n = l->n_row, .covariance = take_channel(x, rx, scale)};
    for (int i = 0; i < x->n_snapshots; i++)
        take_vector(rx, x->snapshots + i * l->width * m, NULL,
                    bl_uplink_rx_snapshot(rx, frame->bins, block, i), m, 1);
    for (int k = 0; k < l->width; k++) {
        x->subcarriers[k] = l->grid->first_bin + l->bins[block * l->width + k];
        bins.first_cycles = (double)x->subcarriers[k] / l->grid->n_fft;
        if (frame->whitening)
            bl_unwhiten(&bins, k, x->channel + k * m, x->weights + k * m, NULL);
        bl_detail_map_bin(x, k, &bins, k, l->profile.dense_pilots ? NULL : &rx->estimator, scale);
    }
    bl_detail_take_llrs(x, &rx->codec);
}
