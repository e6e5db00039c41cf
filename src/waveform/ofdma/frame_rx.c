/* An uplink frame's level and its FFTs; frame_rx.h has the formula. */
#include "waveform/ofdma/frame_rx.h"

#include "core/numeric.h"
#include "waveform/ofdma/uplink_rx.h"

static const double silence_power = 1e-30; /* any less would make a gain that overflows a float */

enum { N_LEAD = BL_CONDITIONER_STEP, RECHECK_FRAMES = 8 };

/*
 * Whitening is for an interferer that has no cyclic prefix, outweighs the mobiles, and stands so
 * far above the weakest dimension that the window's taper no longer confines it. Both limits are
 * empirical.
 */
static const float max_cyclic_share = 0.3f, min_range_db = 27;

bool bl_uplink_frame_open(bl_uplink_frame *f, bl_arena *arena, const bl_layout *l, int m,
                          bool whitens, bl_error *error)
{
    const size_t capacity = bl_round_up(l->n_frame, N_LEAD) + 2 * N_LEAD;
    f->layout = l;
    /* One filter for the frame cannot follow fast fading, and was measured to cost 3 dB there. */
    f->whitens = whitens && m > 1 && !l->profile.dense_pilots &&
                 l->n_symbols * l->n_symbol >= BL_WHITENING_SAMPLES;
    f->samples = (bl_samples){.n_antennas = m, .capacity = capacity - N_LEAD};
    f->with_lead = (bl_samples){.n_antennas = m, .capacity = capacity};
    for (int a = 0; a < m; a++) {
        f->with_lead.antennas[a] = BL_NEW(arena, bl_cf32, capacity);
        f->samples.antennas[a] = arena->failed ? NULL : f->with_lead.antennas[a] + N_LEAD;
    }
    bl_spectrum_init(&f->spectrum, arena, l->grid->n_fft, l->grid->first_bin, l->grid->n_bins,
                     l->n_symbol);
    f->bins = BL_NEW(arena, float, l->n_symbols * 2 * m * l->grid->n_bins);
    return bl_arena_check(arena, error) &&
           (!f->whitens || bl_conditioner_open(&f->conditioner, arena, m, l->grid->n_prefix / 2, 0,
                                               capacity, error));
}

void bl_uplink_frame_close(bl_uplink_frame *f)
{
    bl_conditioner_close(&f->conditioner);
}

static double sanitize(const bl_uplink_frame *f, const bl_samples *samples)
{
    double energy = 0;
    for (int a = 0; a < samples->n_antennas; a++) {
        bl_level_sums sums;
        f->spectrum.kernels->sanitize(&sums, samples->antennas[a],
                                      bl_row_length(f->layout->n_frame));
        energy += sums.energy;
    }
    return energy;
}

/* The correlation between the later half of each prefix and the symbol's end. */
static float cyclic_share(const bl_uplink_frame *f)
{
    const bl_layout *l = f->layout;
    const int n = l->grid->n_prefix / 2;
    bl_cf32 common = 0, energy = 1e-30f;
    for (int a = 0; a < f->samples.n_antennas; a++) {
        for (int s = 0; s < l->n_symbols; s += 4) {
            const bl_cf32 *x = f->samples.antennas[a] + l->uplink_at + s * l->n_symbol + n;
            common += f->spectrum.kernels->inner(x, x + l->grid->n_fft, n);
            energy += f->spectrum.kernels->inner(x, x, n);
        }
    }
    return crealf(common) / crealf(energy);
}

static bool fit_whitening(bl_uplink_frame *f, double energy)
{
    const bl_layout *l = f->layout;
    const uint64_t from = N_LEAD + (uint64_t)l->uplink_at;
    const bool has_changed = !(fabs(bl_to_db(energy / f->checked_energy)) < 2);
    if (!f->whitens || (!f->whitening && !has_changed && ++f->n_unchecked < RECHECK_FRAMES) ||
        cyclic_share(f) > max_cyclic_share)
        return false;
    f->n_unchecked = 0;
    f->checked_energy = energy;
    f->conditioner.current.faults = (bl_front_end_faults){0};
    return bl_conditioner_whiten(&f->conditioner, &f->with_lead, from,
                                 from + (uint64_t)l->n_symbols * l->n_symbol) &&
           f->conditioner.current.whitening.range_db > min_range_db;
}

/* The window's place leaves one slope on every symbol, which passes for part of the channel. */
void bl_uplink_frame_transform(bl_uplink_frame *f)
{
    const bl_layout *l = f->layout;
    const int m = f->samples.n_antennas, n = l->grid->n_bins;
    const int first = l->uplink_at + l->grid->n_prefix + bl_uplink_begin(l);
    double energy = sanitize(f, &f->samples);
    f->whitening = fit_whitening(f, energy) ? &f->conditioner.current.whitening : NULL;
    f->seen = f->samples;
    if (f->whitening) {
        const bl_samples *view =
            bl_conditioner_view(&f->conditioner, &f->with_lead, N_LEAD, f->with_lead.capacity);
        for (int a = 0; a < m; a++)
            f->seen.antennas[a] = bl_samples_at(view, a, N_LEAD);
        energy = sanitize(f, &f->seen);
    }
    const double bin_power = energy / l->n_frame / m * l->grid->n_fft;
    bl_spectrum_shape(&f->spectrum, bl_uplink_fold(l), true);
    f->gain = bin_power > silence_power ? (float)(1 / sqrt(bin_power)) : 1;
    bl_spectrum_tune(&f->spectrum, 0, f->gain);
    for (int a = 0; a < m; a++)
        for (int s = 0; s < l->n_symbols; s++)
            bl_spectrum_plane(&f->spectrum, f->seen.antennas[a] + first + s * l->n_symbol,
                              f->bins + (s * m + a) * 2 * n);
}
