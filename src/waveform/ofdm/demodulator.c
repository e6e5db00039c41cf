/* The demodulator's buffers and limits. See demodulator.h. */
#include "waveform/ofdm/demodulator.h"

#include "core/numeric.h"

#include <string.h>

/* Between the two ends. It bounds a window's travel, and so the margins: generous for crystals. */
static const double max_clock_error = 250e-6;

int bl_max_clock_shift(int n_samples)
{
    return (int)(n_samples * max_clock_error) + 1;
}

int bl_demodulator_margin(const bl_format *f, int n_samples)
{
    return f->preamble.max_delay + 2 * f->n_prefix + bl_max_clock_shift(n_samples) +
           2 * BL_ROW_STEP;
}

void bl_demodulator_init(bl_demodulator *d, bl_arena *arena, const bl_format *f,
                         const bl_rx_config *config, int max_symbols)
{
    const int m = config->n_antennas, n = f->n_bins;
    const bool header_only = max_symbols == bl_format_n_known(f);
    const int n_branches = header_only ? f->branches.count : f->max_branches,
              n_planes = BL_MAX(n_branches, 1);
    const int n_held =
        BL_MIN(max_symbols, bl_format_n_known(f) + 2 * n_branches + BL_SEGMENT_SYMBOLS) + 1;
    const int n_segments = max_symbols / BL_SEGMENT_SYMBOLS + 1;
    *d = (bl_demodulator){
        .kernels = bl_kernels_get(),
        .format = f,
        .header_only = header_only,
        .m = m,
        .n = n,
        .sent = BL_NEW(arena, float, max_symbols *n_planes * 2 * n),
        .symbols = BL_NEW(arena, float, max_symbols *n_planes * 2 * n),
        .sinr = BL_NEW(arena, float, n_segments *n_planes *n),
        .matched = BL_NEW(arena, float, max_symbols *n_branches * 2 * n),
        .detectors = BL_NEW(arena, float, n_branches ? n_segments *BL_DETECTOR_ROWS *n : 0),
        .shifts = BL_NEW(arena, int, max_symbols),
        .snapshots = BL_NEW(arena, float, n_held * 2 * m * n),
        .rotated = BL_NEW(arena, float, n_held *(n_branches + 1) * 2 * n),
        .offset = BL_NEW(arena, float, 2 * m * n),
        .ones = BL_NEW(arena, bl_cf32, 2 * f->n_fft)};
    bl_spectrum_init(&d->spectrum, arena, f->n_fft, f->first_bin, n, f->n_fft + f->n_prefix);
    bl_estimator_init(&d->estimator, arena, m, n);
    if (n_branches)
        bl_streams_init(&d->streams, arena, m, n, n_held);
    bl_tracker_init(&d->tracker, arena, f->n_fft, max_symbols);
    if (config->cfo_tracker == BL_CFO_BLIND)
        bl_blind_init(&d->blind, arena, n);
    bl_equalizer_init(
        &d->equalizer, arena, config->combiner,
        &(bl_equalizer_config){.array = &config->array, .m = m, .n = n, .max_snapshots = n_held});
    if (arena->failed)
        return;
    for (int i = 0; i < 2 * f->n_fft; i++)
        d->ones[i] = 1;
    memcpy(d->sent, f->training, f->n_training * 2 * n * sizeof(float));
    if (d->equalizer.bin_cycles)
        bl_format_cycles(f, d->equalizer.bin_cycles);
}

float bl_level_gain(const bl_format *f, const bl_samples *samples, uint64_t start, int m)
{
    float energy = 0;
    for (int a = 0; a < m; a++) {
        const float *x = (const float *)bl_samples_at(samples, a, start + f->training_at);
        energy += bl_kernels_get()->dot_rows(x, x, 4 * f->n_fft);
    }
    return energy > 1e-30f ? sqrtf(2 * (float)m / energy) : 1;
}

bl_sync_estimate bl_demodulator_sync(const bl_demodulator *d)
{
    bl_sync_estimate sync = d->sync;
    sync.cfo_cycles += d->tracker.cfo_cycles;
    sync.clock_error =
        BL_CLAMP(sync.clock_error + d->tracker.clock_error, -max_clock_error, max_clock_error);
    return sync;
}
