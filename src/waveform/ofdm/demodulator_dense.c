/* Runs the fading equaliser over a burst, segment by segment. See demodulator_dense.h. */
#include "waveform/ofdm/demodulator_dense.h"

#include "core/numeric.h"

/* The first stage is fitted anew for each segment. */
enum {
    TRAINING_USED = 4, /* the last training symbols, which serve as the first pilot symbols */
    SEGMENT_GAPS = 28, /* between pilot symbols. Empirical: more steady it, and fill the cache */
    OVERLAP = BL_INTERP_TAPS / 2, /* pilot symbols past each end, to centre the Wiener filter */
    MAX_PILOTS = SEGMENT_GAPS + 1 + 2 * OVERLAP
};

void bl_dense_init(bl_dense *d, bl_arena *arena, const bl_format *f, const bl_rx_config *config,
                   int max_symbols)
{
    const int m = config->n_antennas, n = f->n_bins, n_held = BL_MIN(max_symbols + 1, MAX_PILOTS);
    *d = (bl_dense){.format = f,
                    .slots = BL_NEW(arena, int, max_symbols + 1),
                    .snapshot = BL_NEW(arena, float, 2 * m * n),
                    .rotated = BL_NEW(arena, float, 2 * n),
                    .matrices =
                        BL_NEW(arena, float, config->detail == BL_DETAIL_ALL ? 2 * m * m * n : 0),
                    .symbols = BL_NEW(arena, float, max_symbols * 2 * n),
                    .sinr = BL_NEW(arena, float, (size_t)max_symbols *n)};
    bl_spectrum_init(&d->spectrum, arena, f->n_fft, f->first_bin, n, f->n_fft + f->n_prefix);
    bl_fading_equalizer_init(&d->equalizer, arena,
                             &(bl_fading_equalizer_config){.combiner = config->combiner,
                                                           .array = &config->array,
                                                           .differential = f->differential,
                                                           .m = m,
                                                           .n = n,
                                                           .max_pilots = n_held,
                                                           .index = f->subcarrier});
    if (!arena->failed && d->equalizer.combiner.bin_cycles)
        bl_format_cycles(f, d->equalizer.combiner.bin_cycles);
}

/* Transforms a slot, and returns the phase by which the carrier offset has rotated it. */
static float transform(bl_dense *d, int slot, float *vector)
{
    const int begin = bl_format_symbol_at(d->format, slot) + d->sync.window.begin + d->shift;
    bl_spectrum_vector(&d->spectrum, d->samples, d->sync.start + (uint64_t)begin, vector);
    return (float)bl_wrap_turns(d->sync.cfo_cycles * begin);
}

static float window_slope(const bl_dense *d)
{
    return (float)(d->sync.window.begin + d->shift) / (float)d->format->n_fft;
}

static int list_pilots(bl_dense *d, int n_symbols)
{
    const bl_format *f = d->format;
    int count = 0;
    for (int slot = f->n_training - TRAINING_USED; slot < f->n_training; slot++)
        d->slots[count++] = slot;
    for (int s = f->n_training; s < n_symbols; s++)
        if (bl_format_pilots_follow(f, s, n_symbols))
            d->slots[count++] = bl_format_slot(f, s) + 1;
    return count;
}

static void fit(bl_dense *d, const int *slots, int count, double expected_turns)
{
    const bl_format *f = d->format;
    for (int p = 0; p < count; p++) {
        const float phase = transform(d, slots[p], d->snapshot);
        d->equalizer.kernels->rotate(d->rotated, bl_format_pilot_plane(f, slots[p]), f->subcarrier,
                                     phase, window_slope(d), f->n_bins);
        bl_fading_equalizer_take(&d->equalizer, d->snapshot, d->rotated, p, count);
    }
    bl_fading_equalizer_fit(&d->equalizer, slots, count, expected_turns);
}

void bl_dense_run(bl_dense *d, const bl_samples *samples, const bl_sync_estimate *sync,
                  int first_symbol, int n_symbols)
{
    const bl_format *f = d->format;
    const bl_channel_interp *interp = &d->equalizer.interp;
    const int n_gaps = list_pilots(d, n_symbols) - 1,
              n_segments = bl_ceil_div(n_gaps, SEGMENT_GAPS);
    const int n_symbol = f->n_fft + f->n_prefix;
    d->samples = samples;
    d->sync = *sync;
    d->shift = 0;
    d->cfo_cycles = sync->cfo_cycles;
    d->clock_error = d->antenna_sinr = 0;
    bl_spectrum_shape(&d->spectrum, sync->window.n_fold, true);
    bl_spectrum_tune(&d->spectrum, sync->cfo_cycles,
                     bl_level_gain(f, samples, sync->start, d->equalizer.config.m));
    for (int segment = 0, s = first_symbol; segment < n_segments; segment++) {
        const int last = (segment + 1) * n_gaps / n_segments;
        const int from = BL_MAX(segment * n_gaps / n_segments - OVERLAP, 0);
        fit(d, d->slots + from, BL_MIN(last + OVERLAP, n_gaps) + 1 - from,
            segment ? interp->turns_per_slot : 0);
        for (; s < n_symbols && bl_format_slot(f, s) < d->slots[last]; s++) {
            const int slot = bl_format_slot(f, s);
            const float phase = transform(d, slot, d->snapshot);
            bl_fading_equalizer_apply(&d->equalizer, slot, d->snapshot, phase, window_slope(d),
                                      bl_dense_plane(d, s), bl_dense_sinr(d, s));
        }
        d->cfo_cycles += interp->turns_per_slot / n_symbol / n_segments;
        d->clock_error += interp->slope_per_slot * f->n_fft / n_symbol / n_segments;
        d->antenna_sinr += d->equalizer.antenna_sinr / (float)n_segments;

        /* The pilots are rotated for the window's place, so this counts from the sync estimate. */
        const double delay_samples = -interp->slope * (float)f->n_fft;
        const int limit = bl_max_clock_shift(bl_format_symbol_at(f, d->slots[last]));
        d->delay_samples = segment ? d->delay_samples : delay_samples;
        d->shift = (int)lrint(BL_CLAMP(delay_samples - d->delay_samples, -limit, limit));
    }
}

const float *bl_dense_snapshot(bl_dense *d, int symbol)
{
    const int slot = bl_format_slot(d->format, symbol);
    const float phase = transform(d, slot, d->snapshot);
    bl_fading_equalizer_turn_back(&d->equalizer, d->snapshot, d->snapshot, slot, phase,
                                  window_slope(d));
    return d->snapshot;
}

const float *bl_dense_channel(bl_dense *d)
{
    bl_fading_equalizer *f = &d->equalizer;
    bl_fading_equalizer_turn_back(f, d->snapshot, bl_fading_equalizer_last_pilots(f),
                                  f->interp.slots[f->interp.n_pilots - 1], 0, 0);
    return d->snapshot;
}

double bl_dense_mean_sinr(const bl_dense *d, int n_symbols)
{
    const bl_format *f = d->format;
    const int n = f->n_bins, first = bl_format_n_known(f);
    double n_cells = BL_SINR_PRIOR_CELLS, misfit = n_cells, sum = 0;
    for (int s = first; s < n_symbols; s++) {
        const float *z = bl_dense_plane(d, s), *sinr = bl_dense_sinr(d, s);
        sum += d->equalizer.kernels->dot_rows(sinr, d->equalizer.used, n);
        for (int i = 0; i < f->n_pilots; i++, n_cells++) {
            const int bin = f->pilot_bins[i];
            misfit += sinr[bin] * bl_power(CMPLXF(z[bin] - bl_format_pilot(f, s, i), z[n + bin]));
        }
    }
    return sum / f->n_used / (n_symbols - first) * n_cells / misfit;
}
