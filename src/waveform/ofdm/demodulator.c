#include "waveform/ofdm/demodulator_parts.h"

#include <string.h>

static const double max_clock_error = 250e-6;
enum { MIN_SNAPSHOTS = 24 };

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
    const int n_held = BL_MIN(max_symbols, bl_format_n_known(f) + BL_SEGMENT_SYMBOLS) + 1;
    *d = (bl_demodulator){.kernels = bl_kernels_get(),
                          .format = f,
                          .header_only = max_symbols == bl_format_n_known(f),
                          .m = m,
                          .n = n,
                          .sent = BL_NEW(arena, float, max_symbols * 2 * n),
                          .symbols = BL_NEW(arena, float, max_symbols * 2 * n),
                          .sinr = BL_NEW(arena, float, (max_symbols / BL_SEGMENT_SYMBOLS + 1) * n),
                          .shifts = BL_NEW(arena, int, max_symbols),
                          .snapshots = BL_NEW(arena, float, n_held * 2 * m * n),
                          .turned = BL_NEW(arena, float, n_held * 2 * n),
                          .offset = BL_NEW(arena, float, 2 * m * n),
                          .ones = BL_NEW(arena, bl_cf32, 2 * f->n_fft)};
    bl_spectrum_init(&d->spectrum, arena, f->n_fft, f->first_bin, n, f->n_fft + f->n_prefix);
    bl_estimator_init(&d->estimator, arena, m, n);
    if (f->alamouti)
        bl_alamouti_init(&d->second, arena, &d->estimator, n_held, max_symbols,
                         max_symbols / BL_SEGMENT_SYMBOLS + 1);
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

void bl_demodulator_transform(bl_demodulator *d, int symbol, double tracked_slope, float *vector)
{
    const bl_format *f = d->format;
    const int at = bl_format_symbol_at(f, symbol), limit = bl_max_clock_shift(at);
    const double late_samples = -d->lock.clock_error * at - tracked_slope * f->n_fft;
    d->shifts[symbol] = (int)lrint(BL_CLAMP(late_samples, -limit, limit));
    const int begin = at + d->lock.window.begin + d->shifts[symbol];
    bl_spectrum_vector(&d->spectrum, d->samples, d->lock.start + (uint64_t)begin, vector);
    if (d->has_offset)
        d->kernels->scale_add(vector, d->offset, -1, vector, 2 * d->m * d->n);
}

void bl_demodulator_turn_sent(bl_demodulator *d, int symbol, const bl_track_point *tracked,
                              int slot)
{
    const ramp r = ramp_of(d, symbol, tracked);
    turn(d, bl_demodulator_plane(d, d->turned, slot), bl_demodulator_plane(d, d->sent, symbol), r,
         1);
    if (d->format->alamouti) {
        float *plane = bl_demodulator_plane(d, d->second.turned, slot);
        second_sent(d, symbol, plane);
        turn(d, plane, plane, r, 1);
    }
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

void bl_demodulator_fit_weights(bl_demodulator *d, int n_snapshots, int per_antenna, float *sinr)
{
    bl_training_block block = {.y = d->snapshots,
                               .sent = d->turned,
                               .n_symbols = n_snapshots,
                               .min_snapshots = BL_MAX(per_antenna * d->m, MIN_SNAPSHOTS)};
    if (d->format->alamouti) {
        bl_alamouti_fit(&d->second, &d->equalizer, &d->estimator, &block, gram_of(d, sinr), sinr);
        return;
    }
    block.smoothing = d->header_only ? BL_SMOOTH_IF_NOISY : BL_SMOOTH_ALWAYS;
    bl_equalizer_fit(&d->equalizer, &d->estimator, &block);
    memcpy(sinr, d->estimator.sinr, d->n * sizeof *sinr);
}

static void take_known(bl_demodulator *d, const bl_samples *samples, const bl_sync_estimate *lock,
                       int n_known)
{
    d->samples = samples;
    d->lock = *lock;
    d->n_known = n_known;
    d->segment_symbols = 0;
    d->has_offset = false;
    bl_spectrum_shape(&d->spectrum, lock->window.n_fold, true);
    bl_spectrum_tune(&d->spectrum, lock->cfo_cycles,
                     bl_level_gain(d->format, samples, lock->start, d->m));
    for (int s = 0; s < n_known; s++) {
        bl_demodulator_transform(d, s, 0, snapshot(d, s));
        bl_demodulator_turn_sent(d, s, NULL, s);
    }
    bl_demodulator_remove_dc(d);
}

void bl_demodulator_train(bl_demodulator *d, const bl_samples *samples,
                          const bl_sync_estimate *lock, int n_known, int snapshots_per_antenna)
{
    take_known(d, samples, lock, n_known);
    bl_demodulator_fit_weights(d, n_known, snapshots_per_antenna, d->sinr);
}

void bl_demodulator_least_squares(bl_demodulator *d, const bl_samples *samples,
                                  const bl_sync_estimate *lock)
{
    take_known(d, samples, lock, d->format->n_training);
    bl_estimator_least_squares(&d->estimator, d->snapshots, d->turned, d->n_known);
}

bl_sync_estimate bl_demodulator_lock(const bl_demodulator *d)
{
    bl_sync_estimate lock = d->lock;
    lock.cfo_cycles += d->tracker.cfo_cycles;
    lock.clock_error =
        BL_CLAMP(lock.clock_error + d->tracker.clock_error, -max_clock_error, max_clock_error);
    return lock;
}
