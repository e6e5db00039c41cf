/* What demodulator_train.c, demodulator_run.c and demodulator_dc.c share. */
#ifndef BEAMLOOP_WAVEFORM_OFDM_DEMODULATOR_PARTS_H
#define BEAMLOOP_WAVEFORM_OFDM_DEMODULATOR_PARTS_H

#include "core/numeric.h"
#include "waveform/ofdm/demodulator.h"

/* Moves the window to where the clock has taken the symbol, and transforms it. */
void bl_demodulator_transform(bl_demodulator *d, int symbol, double tracked_slope, float *vector);

/* Fills a slot of `rotated`. tracked may be NULL. */
void bl_demodulator_rotate_sent(bl_demodulator *d, int symbol, const bl_track_point *tracked,
                                int slot);

void bl_demodulator_fit_weights(bl_demodulator *d, int n_snapshots, int per_antenna, float *sinr);

/* Fits `offset` to the known symbols' snapshots, and takes it out of them. */
void bl_demodulator_remove_dc(bl_demodulator *d);

static inline float *snapshot(const bl_demodulator *d, int slot)
{
    return d->snapshots + slot * 2 * d->m * d->n;
}

static inline bl_cf32 cell(const bl_demodulator *d, const float *planes, int plane, int bin)
{
    return CMPLXF(planes[2 * plane * d->n + bin], planes[(2 * plane + 1) * d->n + bin]);
}

typedef struct {
    float phase, slope;
} ramp;

/* A symbol's phase ramp: from the sync estimate, the window's place, and the tracker. */
static inline ramp ramp_of(const bl_demodulator *d, int symbol, const bl_track_point *tracked)
{
    const int at = bl_format_symbol_at(d->format, symbol);
    const int begin = d->sync.window.begin + d->shifts[symbol];
    const double phase = d->sync.cfo_cycles * (at + begin) + (tracked ? tracked->phase : 0);
    const double slope = (begin + d->sync.clock_error * at) / d->format->n_fft;
    return (ramp){(float)(phase - (double)lrint(phase)),
                  (float)(slope + (tracked ? tracked->slope : 0))};
}

/* Rotates a plane by a ramp, or with a sign of -1, back. */
static inline void turn(const bl_demodulator *d, float *out, const float *plane, ramp r, float sign)
{
    const float phase = r.phase + r.slope * (float)d->format->first_bin;
    d->kernels->turn(out, plane, sign * phase, sign * r.slope, 1, d->n);
}

static inline void second_sent(const bl_demodulator *d, int symbol, float *plane)
{
    bl_alamouti_encode(d->format, symbol, bl_demodulator_plane(d, d->sent, symbol - symbol % 2),
                       plane);
}

/* The Gram matrix that goes with a row of d->sinr. */
static inline float *gram_of(const bl_demodulator *d, const float *sinr)
{
    return d->second.grams + (sinr - d->sinr) * BL_GRAM_ROWS;
}

#endif
