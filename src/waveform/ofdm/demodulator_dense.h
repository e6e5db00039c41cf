/*
 * An OFDM burst with dense pilots, from samples to equalised symbols. It transforms each symbol,
 * and runs the fading equaliser (array/fading_equalizer.h) on overlapping segments. Between
 * segments, the FFT window moves with the mean delay, to follow the clock.
 */
#ifndef BEAMLOOP_WAVEFORM_OFDM_DEMODULATOR_DENSE_H
#define BEAMLOOP_WAVEFORM_OFDM_DEMODULATOR_DENSE_H

#include "array/fading_equalizer.h"
#include "waveform/ofdm/demodulator.h"

typedef struct {
    const bl_format *format;
    bl_spectrum spectrum;
    bl_fading_equalizer equalizer;
    const bl_samples *samples;
    bl_sync_estimate sync;
    int shift; /* of the windows, to follow the clock */
    int *slots;
    float *snapshot, *rotated;
    float *matrices; /* two, if every frame is described */

    /* Results. */
    float *symbols, *sinr; /* a plane and a row for each symbol of the header and payload */
    double cfo_cycles, clock_error, delay_samples, antenna_sinr;
} bl_dense;

/* config must outlive the demodulator. */
void bl_dense_init(bl_dense *dense, bl_arena *arena, const bl_format *format,
                   const bl_rx_config *config, int max_symbols);

/* Equalises the symbols from first_symbol up to n_symbols, which must end the header or frame. */
void bl_dense_run(bl_dense *dense, const bl_samples *samples, const bl_sync_estimate *sync,
                  int first_symbol, int n_symbols);

/* After a run, and with the carrier and the delay taken out: a symbol's vector, and the last pilot
 * symbol's channel. Both are in `snapshot`. */
const float *bl_dense_snapshot(bl_dense *dense, int symbol);
const float *bl_dense_channel(bl_dense *dense);

static inline float *bl_dense_plane(const bl_dense *d, int symbol)
{
    return d->symbols + (size_t)symbol * 2 * d->format->n_bins;
}

static inline float *bl_dense_sinr(const bl_dense *d, int symbol)
{
    return d->sinr + (size_t)symbol * d->format->n_bins;
}

/* The payload's SINR after combining, as a linear mean, checked against the pilot subcarriers. */
double bl_dense_mean_sinr(const bl_dense *dense, int n_symbols);

#endif
