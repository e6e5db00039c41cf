/* Transforms the known symbols, and fits the combiner's weights to them. See demodulator.h. */
#include "waveform/ofdm/demodulator_parts.h"

#include <string.h>

/* However few the antennas: a noise power is then good to 1 / sqrt(24), or 0.8 dB. */
enum { MIN_SNAPSHOTS = 24 };

void bl_demodulator_transform(bl_demodulator *d, int symbol, double tracked_slope, float *vector)
{
    const bl_format *f = d->format;
    const int at = bl_format_symbol_at(f, symbol), limit = bl_max_clock_shift(at);
    const double late_samples = -d->sync.clock_error * at - tracked_slope * f->n_fft;
    d->shifts[symbol] = (int)lrint(BL_CLAMP(late_samples, -limit, limit));
    const int begin = at + d->sync.window.begin + d->shifts[symbol];
    bl_spectrum_vector(&d->spectrum, d->samples, d->sync.start + (uint64_t)begin, vector);
    if (d->has_offset)
        d->kernels->scale_add(vector, d->offset, -1, vector, 2 * d->m * d->n);
}

void bl_demodulator_rotate_sent(bl_demodulator *d, int symbol, const bl_track_point *tracked,
                                int slot)
{
    const ramp r = ramp_of(d, symbol, tracked);
    float *planes = d->rotated + slot * n_senders(d) * 2 * d->n;
    if (d->format->branches.count)
        bl_branches_rotate_sent(d, symbol, r, planes);
    else
        turn(d, planes, bl_demodulator_plane(d, d->sent, symbol), r, 1);
}

void bl_demodulator_fit_weights(bl_demodulator *d, int n_snapshots, int per_antenna, int symbol)
{
    const bl_branches *b = &d->format->branches;
    float *sinr = bl_demodulator_sinr(d, symbol);
    bl_training_block block = {.y = d->snapshots,
                               .sent = d->rotated,
                               .n_symbols = n_snapshots,
                               .min_snapshots = BL_MAX(per_antenna * d->m, MIN_SNAPSHOTS)};
    if (b->count) {
        d->streams.n_streams = b->n_streams;
        d->streams.n_paired = b->n_paired;
        d->streams.n_senders = n_senders(d);
        bl_streams_fit(&d->streams, &d->equalizer, &d->estimator, &block,
                       bl_demodulator_detector(d, symbol), sinr);
        return;
    }
    block.smoothing = d->header_only ? BL_SMOOTH_IF_NOISY : BL_SMOOTH_ALWAYS;
    bl_equalizer_fit(&d->equalizer, &d->estimator, &block);
    memcpy(sinr, d->estimator.sinr, d->n * sizeof *sinr);
}

static void take_known(bl_demodulator *d, const bl_samples *samples, const bl_sync_estimate *sync,
                       int n_known)
{
    d->samples = samples;
    d->sync = *sync;
    d->n_known = n_known;
    d->width = bl_format_width(d->format);
    d->segment_symbols = 0;
    d->has_offset = false;
    bl_spectrum_shape(&d->spectrum, sync->window.n_fold, true);
    bl_spectrum_tune(&d->spectrum, sync->cfo_cycles,
                     bl_level_gain(d->format, samples, sync->start, d->m));
    for (int s = 0; s < n_known; s++) {
        bl_demodulator_transform(d, s, 0, snapshot(d, s));
        bl_demodulator_rotate_sent(d, s, NULL, s);
    }
    bl_demodulator_remove_dc(d);
}

void bl_demodulator_train(bl_demodulator *d, const bl_samples *samples,
                          const bl_sync_estimate *sync, int n_known, int snapshots_per_antenna)
{
    take_known(d, samples, sync, n_known);
    bl_demodulator_fit_weights(d, n_known, snapshots_per_antenna, 0);
}

void bl_demodulator_least_squares(bl_demodulator *d, const bl_samples *samples,
                                  const bl_sync_estimate *sync)
{
    take_known(d, samples, sync, d->format->n_training);
    bl_estimator_least_squares(&d->estimator, d->snapshots, d->rotated, d->n_known);
}
