/* What the demodulator's files share. */
#ifndef BEAMLOOP_WAVEFORM_OFDM_DEMODULATOR_PARTS_H
#define BEAMLOOP_WAVEFORM_OFDM_DEMODULATOR_PARTS_H

#include "core/numeric.h"
#include "waveform/ofdm/demodulator.h"

/* Moves the window to where the clock has taken the symbol, and transforms it. */
void bl_demodulator_transform(bl_demodulator *d, int symbol, double tracked_slope, float *vector);

/* Fills a slot of `rotated`. tracked may be NULL. */
void bl_demodulator_rotate_sent(bl_demodulator *d, int symbol, const bl_track_point *tracked,
                                int slot);

/* For the segment that has this symbol. */
void bl_demodulator_fit_weights(bl_demodulator *d, int n_snapshots, int per_antenna, int symbol);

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

static inline const bl_track_point *predict(bl_demodulator *d, int symbol)
{
    return bl_tracker_predict(&d->tracker, bl_format_symbol_at(d->format, symbol));
}

/* How many planes of `rotated` each symbol has. */
static inline int n_senders(const bl_demodulator *d)
{
    const bl_branches *b = &d->format->branches;
    return b->count ? b->count + (b->first > 0) : 1;
}

/* The steps that differ where the burst has branches, in demodulator_streams.c. */
void bl_branches_rotate_sent(bl_demodulator *d, int symbol, ramp r, float *planes);
void bl_branches_combine(bl_demodulator *d, int symbol, const float *vector);
void bl_branches_track_on_sent(bl_demodulator *d, int symbol, const bl_track_point *predicted);
void bl_branches_run_payload(bl_demodulator *d);
void bl_branches_equalise(bl_demodulator *d);
/* Adds to the pilots' misfit against their SINR, and to their count. */
void bl_branches_measure_pilots(const bl_demodulator *d, double *misfit, double *n_cells);

#endif
