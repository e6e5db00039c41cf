/*
 * One OFDM burst, from samples to equalised symbols. For symbol i and subcarrier k:
 *
 *   symbol[i][k] = w[k]^H y[i][k] exp(-2 pi j (phase[i] + slope[i] k))
 *
 * y is the antennas' windowed FFT, less any DC offset. The weights w are fitted to the known
 * symbols (array/equalizer.h). The phase and slope, which the carrier and clock offsets cause, come
 * from the sync estimate and the tracker (sync/tracker.h). A refit takes decisions as further
 * training.
 *
 * Where the burst has branches, array/streams.h stands in for the weights.
 */
#ifndef BEAMLOOP_WAVEFORM_OFDM_DEMODULATOR_H
#define BEAMLOOP_WAVEFORM_OFDM_DEMODULATOR_H

#include "array/equalizer.h"
#include "array/streams.h"
#include "sync/blind.h"
#include "sync/spectrum.h"
#include "sync/tracker.h"
#include "sync/window.h"
#include "waveform/ofdm/format.h"

#include <beamloop/rx.h>

/* Where a burst is, and how far its oscillators are off. */
typedef struct {
    uint64_t start;
    double cfo_cycles, clock_error;
    bl_window window;
} bl_sync_estimate;

/* A refit takes this many payload symbols at a time, which bounds memory and follows change.
 * Empirical: more steady the weights. */
enum { BL_SEGMENT_SYMBOLS = 64 };

typedef struct {
    const bl_kernels *kernels;
    const bl_format
        *format; /* the caller may set a burst's own, on the same grid, before it trains */
    bool header_only;
    int m, n;
    bl_spectrum spectrum;
    bl_estimator estimator;
    bl_equalizer equalizer;
    bl_tracker tracker;
    bl_blind blind; /* BL_CFO_BLIND only */
    bl_streams streams;

    const bl_samples *samples;
    bl_sync_estimate sync;
    int n_known, n_symbols;
    int width;           /* of the payload's rows */
    int segment_symbols; /* payload symbols that share a row of sinr; 0 before a refit */
    bool has_offset;

    float *sent;      /* a plane for each symbol: known, decided, or 0 */
    float *symbols;   /* a plane for each symbol: the combiner's output, and in the end equalised */
    float *sinr;      /* a row for each segment */
    int *shifts;      /* of each symbol's window, to follow the clock */
    float *snapshots; /* vectors: the known symbols, then one segment */
    float *rotated;   /* a plane for each sender: `sent`, rotated as those snapshots are */
    float *matched,
        *detectors; /* with branches: their planes for each symbol, and one for each segment */
    float *offset;  /* a vector: what each antenna's DC offset adds to every snapshot */
    bl_cf32 *ones;
} bl_demodulator;

/* config must outlive the demodulator. */
void bl_demodulator_init(bl_demodulator *demodulator, bl_arena *arena, const bl_format *format,
                         const bl_rx_config *config, int max_symbols);

/* How far a clock that is off can move a window, so far into a burst. */
int bl_max_clock_shift(int n_samples);

/* The gain that brings a burst's bins to about unit power, whatever the input's scale. */
float bl_level_gain(const bl_format *format, const bl_samples *samples, uint64_t start, int m);

/* How far outside a burst of n_samples the windows may reach. */
int bl_demodulator_margin(const bl_format *format, int n_samples);

/*
 * Fits the weights to the first n_known planes of `sent`; the training is already there.
 * snapshots_per_antenna is as in bl_estimator_fit.
 */
void bl_demodulator_train(bl_demodulator *demodulator, const bl_samples *samples,
                          const bl_sync_estimate *sync, int n_known, int snapshots_per_antenna);

/* bl_estimator_least_squares on the training. */
void bl_demodulator_least_squares(bl_demodulator *demodulator, const bl_samples *samples,
                                  const bl_sync_estimate *sync);

/* Equalises the burst's n_symbols with those weights, tracking on the pilots. */
void bl_demodulator_run(bl_demodulator *demodulator, int n_symbols);

/* The same, tracking on the payload's data cells, which this mapper made. It overwrites `sent`. */
void bl_demodulator_run_blind(bl_demodulator *demodulator, int n_symbols, const bl_mapper *mapper);

/* Does it all again, with the decisions that are now in `sent` as further training. */
void bl_demodulator_refit(bl_demodulator *demodulator, int snapshots_per_antenna);

/* After a run: a symbol's vector, with the ramp that was tracked taken out. */
const float *bl_demodulator_snapshot(bl_demodulator *demodulator, int symbol);

/* The sync estimate, corrected by what tracking found. */
bl_sync_estimate bl_demodulator_sync(const bl_demodulator *demodulator);

/* Each stream's SINR after combining, as a linear mean over the bins, checked against the pilots.
 */
void bl_demodulator_stream_sinrs(const bl_demodulator *demodulator, double *sinrs);

/* The best antenna's alone. Writes its row too, unless that is NULL. */
float bl_demodulator_antenna_sinr(const bl_demodulator *demodulator, float *row);

/* One stream's SINR, checked against the data cells' distance from the constellation. */
double bl_demodulator_blind_sinr(const bl_demodulator *demodulator, const bl_mapper *mapper);

/*
 * A measured SINR starts as if this many pilot cells had shown just the predicted noise. Empirical:
 * it steadies frames with few pilots, and hides a little of their misfit.
 */
enum { BL_SINR_PRIOR_CELLS = 16 };

static inline float *bl_demodulator_plane(const bl_demodulator *d, float *planes, int symbol)
{
    const int n_known = bl_format_n_known(d->format),
              n_wide = symbol > n_known ? symbol - n_known : 0;
    return planes +
           2 * ((size_t)(symbol - n_wide) * d->n + (size_t)n_wide * bl_format_width(d->format));
}

static inline float *bl_demodulator_sinr(const bl_demodulator *d, int symbol)
{
    const bool refitted = d->segment_symbols && symbol >= d->n_known;
    return d->sinr + (refitted ? (symbol - d->n_known) / d->segment_symbols * d->width : 0);
}

/* With branches. */
static inline float *bl_demodulator_detector(const bl_demodulator *d, int symbol)
{
    return d->detectors +
           (bl_demodulator_sinr(d, symbol) - d->sinr) / d->width * BL_DETECTOR_ROWS * d->n;
}

#endif
