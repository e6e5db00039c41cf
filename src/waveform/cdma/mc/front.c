/* Samples to vectors of chips. front.h has the formula. */
#include "waveform/cdma/mc/front.h"

#include "core/numeric.h"

void bl_mc_front_init(bl_mc_front *front, bl_arena *arena, const bl_mc_format *f)
{
    const bl_chip_grid *g = &f->grid;
    const int n_bins = bl_row_length(g->bins[g->n_chips - 1] - g->bins[0] + 1);
    *front = (bl_mc_front){.format = f,
                           .plane = BL_NEW(arena, float, 2 * n_bins),
                           .dc_plane = BL_NEW(arena, float, 2 * n_bins),
                           .constant = BL_NEW(arena, bl_cf32, g->n_fft + BL_ROW_STEP)};
    bl_spectrum_init(&front->spectrum, arena, g->n_fft, g->bins[0], n_bins, f->cdma.n_symbol);
    if (!arena->failed)
        bl_spectrum_shape(&front->spectrum, 0, false);
}

void bl_mc_front_extract(bl_mc_front *front, const bl_samples *samples, int antenna,
                         const bl_cdma_sync *sync, const bl_cdma_level *level, int n_symbols,
                         int stride, bl_cf32 *x)
{
    const bl_mc_format *f = front->format;
    const bl_chip_grid *g = &f->grid;
    const bl_cf32 *window = bl_samples_at(samples, antenna, sync->start + f->n_prefix / 2);
    const float *re = front->plane - g->bins[0], *im = re + front->spectrum.n_bins;
    const double _Complex step = cexp(-2 * BL_PI * I * sync->cfo_cycles * f->cdma.n_symbol);
    double _Complex back = 1;
    bl_spectrum_tune(&front->spectrum, sync->cfo_cycles, level->gain / sqrtf((float)g->n_fft));
    const bl_cf32 dc = level->dc[antenna];
    if (dc != 0) {
        for (int i = 0; i < g->n_fft; i++)
            front->constant[i] = dc;
        bl_spectrum_plane(&front->spectrum, front->constant, front->dc_plane);
    }
    for (int s = 0; s < n_symbols; s++, window += f->cdma.n_symbol, x += stride, back *= step) {
        bl_spectrum_plane(&front->spectrum, window, front->plane);
        if (dc != 0)
            front->spectrum.kernels->scale_add(front->plane, front->dc_plane, -1, front->plane,
                                               2 * front->spectrum.n_bins);
        for (int chip = 0; chip < g->n_chips; chip++)
            x[chip] = CMPLXF(re[g->bins[chip]], im[g->bins[chip]]) * (bl_cf32)back;
    }
}
