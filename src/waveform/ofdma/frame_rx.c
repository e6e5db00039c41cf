/* An uplink frame's level and its FFTs; frame_rx.h has the formula. */
#include "waveform/ofdma/frame_rx.h"

#include "core/numeric.h"
#include "waveform/ofdma/uplink_rx.h"

static const double silence_power = 1e-30; /* any less would make a gain that overflows a float */

void bl_uplink_frame_init(bl_uplink_frame *f, bl_arena *arena, const bl_layout *l, int m)
{
    f->layout = l;
    f->samples =
        (bl_samples){.n_antennas = m, .capacity = (size_t)l->n_frame + 2 * (size_t)BL_ROW_STEP};
    for (int a = 0; a < m; a++)
        f->samples.antennas[a] = BL_NEW(arena, bl_cf32, f->samples.capacity);
    bl_spectrum_init(&f->spectrum, arena, l->grid->n_fft, l->grid->first_bin, l->grid->n_bins,
                     l->n_symbol);
    f->bins = BL_NEW(arena, float, l->n_symbols * 2 * m * l->grid->n_bins);
    if (!arena->failed)
        bl_spectrum_shape(&f->spectrum, bl_uplink_fold(l), true);
}

static void set_gain(bl_uplink_frame *f)
{
    const bl_layout *l = f->layout;
    double energy = 0;
    for (int a = 0; a < f->samples.n_antennas; a++) {
        bl_level_sums sums;
        f->spectrum.kernels->sanitize(&sums, f->samples.antennas[a], bl_row_length(l->n_frame));
        energy += sums.energy;
    }
    const double bin_power = energy / l->n_frame / f->samples.n_antennas * l->grid->n_fft;
    bl_spectrum_tune(&f->spectrum, 0, bin_power > silence_power ? (float)(1 / sqrt(bin_power)) : 1);
}

/* The window's place leaves one slope on every symbol, which passes for part of the channel. */
void bl_uplink_frame_transform(bl_uplink_frame *f)
{
    const bl_layout *l = f->layout;
    const int m = f->samples.n_antennas, n = l->grid->n_bins;
    const int first = l->uplink_at + l->grid->n_prefix + bl_uplink_begin(l);
    set_gain(f);
    for (int a = 0; a < m; a++)
        for (int s = 0; s < l->n_symbols; s++)
            bl_spectrum_plane(&f->spectrum, f->samples.antennas[a] + first + s * l->n_symbol,
                              f->bins + (s * m + a) * 2 * n);
}
