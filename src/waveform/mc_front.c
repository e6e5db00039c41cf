#include "waveform/mc_cdma.h"

#include "core/numeric.h"

static const double max_clock_error = 250e-6;

int bl_mc_margin(const bl_mc_format *f, int n_symbols)
{
    return (int)(max_clock_error * n_symbols * f->n_symbol) + f->n_symbol;
}

void bl_mc_front_init(bl_mc_front *front, bl_arena *arena, const bl_mc_format *f)
{
    const bl_chip_grid *g = &f->grid;
    const int n_bins = bl_row_length(g->bins[g->n_chips - 1] - g->bins[0] + 1);
    *front = (bl_mc_front){.format = f, .plane = BL_NEW(arena, float, 2 * n_bins)};
    bl_spectrum_init(&front->spectrum, arena, g->n_fft, g->bins[0], n_bins, f->n_symbol);
    if (!arena->failed)
        bl_spectrum_shape(&front->spectrum, 0, false);
}

float bl_mc_gain(const bl_samples *samples, uint64_t start, int n_samples)
{
    float energy = 0;
    for (int a = 0; a < samples->n_antennas; a++)
        energy += bl_energy(bl_samples_at(samples, a, start), n_samples);
    const float power = energy / (float)(n_samples * samples->n_antennas);
    return power > 1e-30f ? 1 / sqrtf(power) : 0;
}

void bl_mc_front_take(bl_mc_front *front, const bl_samples *samples, int antenna,
                      const bl_mc_lock *lock, float gain, int n_symbols, int stride, bl_cf32 *x)
{
    const bl_mc_format *f = front->format;
    const bl_chip_grid *g = &f->grid;
    const bl_cf32 *window = bl_samples_at(samples, antenna, lock->start + f->n_prefix / 2);
    const float *re = front->plane - g->bins[0], *im = re + front->spectrum.n_bins;
    const double _Complex step = cexp(-2 * BL_PI * I * lock->cfo_cycles * f->n_symbol);
    double _Complex back = 1;
    bl_spectrum_tune(&front->spectrum, lock->cfo_cycles, gain / sqrtf((float)g->n_fft));
    for (int s = 0; s < n_symbols; s++, window += f->n_symbol, x += stride, back *= step) {
        bl_spectrum_plane(&front->spectrum, window, 0, front->plane);
        for (int chip = 0; chip < g->n_chips; chip++)
            x[chip] = CMPLXF(re[g->bins[chip]], im[g->bins[chip]]) * (bl_cf32)back;
    }
}
