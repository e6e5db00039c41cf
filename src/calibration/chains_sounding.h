/*
 * Measures transmit chains. All outputs send at once, each on tones of its own across the band, and
 * one input receives them. With H[k] the received tone over the sent one, an output's delay d
 * maximises, and its complex gain is, the mean over its tones of
 *
 *   H[k] exp(2 pi j k d / BL_SOUNDING_PERIOD)
 *
 * The sounding repeats, so the receiver needs neither its start nor its carrier, and whatever the
 * receiver's oscillator does is the same for every output.
 */
#ifndef BEAMLOOP_CALIBRATION_CHAINS_SOUNDING_H
#define BEAMLOOP_CALIBRATION_CHAINS_SOUNDING_H

#include "array/geometry.h"
#include "kernels/fft.h"

enum {
    BL_SOUNDING_PERIOD = 1024,
    BL_SOUNDING_BATCH = 4 * BL_SOUNDING_PERIOD,
    BL_SOUNDING_TONES = 800 /* at most: 78% of the band, clear of the filter edges */
};

typedef struct {
    int bin, output; /* bin counts from the carrier */
    bl_cf32 sent;    /* of unit size */
    double _Complex received;
    double weight; /* of that sum */
} bl_sounding_tone;

typedef struct {
    int n_outputs, n_tones;
    bl_sounding_tone *tones;
    uint64_t n_batches; /* that held the sounding */
    float peak;         /* the largest I or Q in them */

    bl_fft *forward, *inverse;
    bl_cf32 *batch, *time, *bins, *response;
    int n_filled, shift_bins;
} bl_sounding;

/* The tones depend on n_outputs, so both ends must agree on it. */
void bl_sounding_init(bl_sounding *sounding, bl_arena *arena, int n_outputs);

/* Fills n_samples of each output, faded at both ends, with the chains' differences undone. */
void bl_sounding_make(bl_sounding *sounding, const bl_chains *chains, bl_cf32 *const *outputs,
                      int n_samples);

/* Takes one input's samples, cut up in any way. What is not the sounding is passed over. */
void bl_sounding_receive(bl_sounding *sounding, const bl_cf32 *samples, size_t n_samples,
                         bool after_gap);

/* As received at a known bearing, or through a combiner if geometry is NULL. */
bool bl_sounding_measure(const bl_sounding *sounding, const bl_geometry *geometry, double degrees,
                         bl_chains *chains, bl_error *error);

#endif
