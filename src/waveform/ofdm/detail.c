/* Copies the demodulator's estimates into a bl_frame_detail, on the scale of the samples. */
#include "waveform/ofdm/detail.h"

#include "core/numeric.h"
#include "waveform/detail.h"

static void list_bins(bl_frame_detail *x, const bl_format *f)
{
    x->n_bins = 0;
    for (int k = 0; k < f->n_span; k++) {
        bool used = f->data_mask[k] > 0;
        for (int i = 0; i < f->n_pilots; i++)
            used |= f->pilot_bins[i] == k;
        if (used) {
            x->data[x->n_bins] = f->data_mask[k] > 0;
            x->subcarriers[x->n_bins++] = f->first_bin + k;
        }
    }
}

static bl_cf32 cell(const bl_frame_detail *x, const bl_format *f, const float *planes, int plane,
                    int bin)
{
    const float *at = planes + (size_t)2 * plane * f->n_bins + (x->subcarriers[bin] - f->first_bin);
    return CMPLXF(at[0], at[f->n_bins]);
}

static void take_symbols(bl_frame_detail *x, const bl_format *f, const float *planes, int end)
{
    const int first = bl_format_n_known(f);
    const int n_streams = f->mode.n_streams, width = bl_format_width(f);
    x->n_symbols = (end - first) * n_streams;
    for (int s = 0; s < x->n_symbols; s++) {
        const float *row = planes + (size_t)2 * (first * f->n_bins + s / n_streams * width) +
                           s % n_streams * f->n_bins;
        for (int i = 0; i < x->n_bins; i++) {
            const int bin = x->subcarriers[i] - f->first_bin;
            x->symbols[s * x->n_bins + i] = CMPLXF(row[bin], row[width + bin]);
        }
    }
}

/* Undoes the receiver's level control, and takes the transmitter's own level as 1. */
static double antenna_scale(const bl_format *f, const bl_samples *samples, uint64_t start, int m)
{
    return 1 / (bl_level_gain(f, samples, start, m) *
                sqrt(bl_from_db(BL_TX_LEVEL_DBFS) * f->n_fft * f->n_fft / f->n_used));
}

double bl_ofdm_antenna_scale(const bl_demodulator *d)
{
    return antenna_scale(d->format, d->samples, d->sync.start, d->m);
}

static void take_vector(const bl_frame_detail *x, const bl_format *f, bl_cf32 *to,
                        const float *vector, double scale)
{
    const int m = x->n_antennas;
    for (int i = 0; i < x->n_bins; i++)
        for (int a = 0; a < m; a++)
            to[i * m + a] = cell(x, f, vector, a, i) * (float)scale;
}

static bl_whitened_bins bins_of(const bl_format *f, const bl_sync_estimate *sync,
                                const bl_whitening *whitening, const float *channel)
{
    return (bl_whitened_bins){.filter = whitening,
                              .n = f->n_bins,
                              .n_span = f->n_span,
                              .channel = channel,
                              .first_cycles = sync->cfo_cycles + (double)f->first_bin / f->n_fft,
                              .step_cycles = 1.0 / f->n_fft};
}

bl_whitened_bins bl_ofdm_bins(const bl_demodulator *d, const bl_whitening *whitening)
{
    bl_whitened_bins bins = bins_of(d->format, &d->sync, whitening, d->estimator.channel);
    bins.covariance = d->estimator.covariance;
    return bins;
}

static bl_whitened_bins dense_bins(bl_dense *d, const bl_whitening *whitening)
{
    bl_whitened_bins bins =
        bins_of(d->format, &d->sync, whitening, bl_fading_equalizer_last_pilots(&d->equalizer));
    bins.noise = powf(bl_level_gain(d->format, d->samples, d->sync.start, whitening->m), 2) *
                 (float)d->format->n_fft;
    return bins;
}

double bl_ofdm_true_antenna_sinr(const bl_demodulator *d, const bl_whitening *whitening)
{
    const bl_whitened_bins bins = bl_ofdm_bins(d, whitening);
    return bl_unwhiten_best_sinr(&bins, NULL);
}

double bl_dense_true_antenna_sinr(bl_dense *d, const bl_whitening *whitening)
{
    const bl_whitened_bins bins = dense_bins(d, whitening);
    return bl_unwhiten_best_sinr(&bins, NULL);
}

static void unwhiten(bl_frame_detail *x, const bl_format *f, const bl_whitened_bins *bins)
{
    int best = 0;
    bl_unwhiten_best_sinr(bins, &best);
    for (int i = 0; i < x->n_bins; i++) {
        double sinrs[BL_MAX_ANTENNAS];
        bl_unwhiten(bins, x->subcarriers[i] - f->first_bin, x->channel + i * x->n_antennas,
                    x->weights + i * x->n_antennas, sinrs);
        x->antenna_sinr[i] = (float)sinrs[best];
    }
}

/* As the demodulator has it: take_statistics maps it to the antennas. */
static void take_snapshot(bl_frame_detail *x, const bl_format *f, const float *vector)
{
    take_vector(x, f, x->snapshots + (size_t)x->n_snapshots++ * x->n_bins * x->n_antennas, vector,
                1);
}

static void take_statistics(bl_frame_detail *x, const bl_format *f, const bl_whitened_bins *bins,
                            const bl_estimator *estimator, double scale)
{
    for (int i = 0; i < x->n_bins; i++)
        bl_detail_map_bin(x, i, bins, x->subcarriers[i] - f->first_bin, estimator, scale);
}

void bl_detail_of_ofdm(bl_frame_detail *x, bl_demodulator *d, const bl_whitening *whitening)
{
    const bl_format *f = d->format;
    list_bins(x, f);
    take_symbols(x, f, d->symbols, d->n_symbols);
    if (f->branches.count)
        bl_streams_first_weights(&d->streams, bl_demodulator_detector(d, d->n_symbols - 1),
                                 d->estimator.weights);
    const double scale = bl_ofdm_antenna_scale(d);
    take_vector(x, f, x->channel, d->estimator.channel, scale);
    take_vector(x, f, x->weights, d->estimator.weights, 1 / scale);
    float antenna_sinr[BL_MAX_FFT];
    bl_demodulator_antenna_sinr(d, antenna_sinr);
    for (int i = 0; i < x->n_bins; i++) {
        x->sinr[i] = bl_demodulator_sinr(d, d->n_symbols - 1)[x->subcarriers[i] - f->first_bin];
        x->antenna_sinr[i] = antenna_sinr[x->subcarriers[i] - f->first_bin];
    }
    const bl_whitened_bins bins = bl_ofdm_bins(d, whitening);
    if (whitening)
        unwhiten(x, f, &bins);
    if (!x->snapshots)
        return;
    x->n_snapshots = 0;
    for (int s = bl_format_n_known(f); s < d->n_symbols; s++)
        take_snapshot(x, f, bl_demodulator_snapshot(d, s));
    take_statistics(x, f, &bins, &d->estimator, scale);
}

void bl_detail_of_dense(bl_frame_detail *x, bl_dense *d, int n_symbols,
                        const bl_whitening *whitening)
{
    const bl_format *f = d->format;
    bl_fading_equalizer *equalizer = &d->equalizer;
    list_bins(x, f);
    take_symbols(x, f, d->symbols, n_symbols);

    const double scale = antenna_scale(f, d->samples, d->sync.start, x->n_antennas);
    take_vector(x, f, x->channel, bl_dense_channel(d), scale);
    take_vector(x, f, x->weights, bl_fading_equalizer_weights(equalizer, d->snapshot), 1 / scale);
    for (int i = 0; i < x->n_bins; i++) {
        x->sinr[i] = 0;
        for (int s = n_symbols - x->n_symbols; s < n_symbols; s++)
            x->sinr[i] +=
                bl_dense_sinr(d, s)[x->subcarriers[i] - f->first_bin] / (float)x->n_symbols;
        x->antenna_sinr[i] = (float)d->antenna_sinr;
    }
    if (whitening) {
        const bl_whitened_bins bins = dense_bins(d, whitening);
        unwhiten(x, f, &bins);
    }
    if (!x->snapshots)
        return;
    x->n_snapshots = 0;
    for (int s = bl_format_n_known(f); s < n_symbols; s++)
        take_snapshot(x, f, bl_dense_snapshot(d, s));
    bl_whitened_bins bins = bins_of(f, &d->sync, whitening, NULL);
    bins.covariance = d->matrices;
    bl_fading_equalizer_covariance(equalizer, d->matrices,
                                   d->matrices + x->n_antennas * x->n_antennas * f->n_bins);
    take_statistics(x, f, &bins, NULL, scale);
}
