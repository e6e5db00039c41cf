/*
 * Acquisition: turns a trigger into a frame's timing, carrier frequency offset (CFO) and power
 * delay profile, or rejects it. It works on whitened windows, in three steps.
 *
 *   1. The fractional CFO is the phase step of the correlation r between periods of the sync field:
 *        cfo = arg(sum over antennas and delays of r[w] conj(r[w - 1])) / (2 pi period)
 *   2. With that removed, the taps of r that pass a CFAR threshold are the channel estimate h,
 *      and the matched beam is z = h^H y.
 *   3. The start and the integer CFO are those that maximise, over the timing fields t and n bins,
 *        score = sum over t of n |t^H z|^2 / (|t|^2 |z|^2)
 *
 * Step 1 is the usual estimator for a repeated preamble, taken after the matched filter.
 */
#ifndef BEAMLOOP_SYNC_ACQUISITION_H
#define BEAMLOOP_SYNC_ACQUISITION_H

#include "sync/preamble_detector.h"

typedef struct {
    uint64_t start; /* of the frame, along the strongest path */
    double cfo_cycles;
    float score;
    const float *delay_profile; /* for delays from -max_delay to max_delay */
} bl_arrival;

typedef struct {
    bl_preamble_detector *detector;
    const bl_level_whitener *whitener; /* the trigger's */
    bl_spectrum spectrum;
    /* Of the first timing field's position, in periods. */
    int first_hypothesis, n_hypotheses, n_windows;
    int stride; /* of the templates' rows, which have the detector's margin at each end */
    float *timing_fields[BL_N_TIMING_FIELDS], timing_energy[BL_N_TIMING_FIELDS];
    float *chirp, *window, *sum, *beam, *outputs, *output_energy, *delay_profile;
    bl_cf32 *previous;
} bl_acquisition;

void bl_acquisition_init(bl_acquisition *acquisition, bl_arena *arena,
                         bl_preamble_detector *detector);

/* How far on either side of a trigger it reads, and a frame may start. */
int bl_acquisition_reach(const bl_preamble *preamble);

/* Uses the whitening of the trigger's group, so call it before the detector moves on. */
bool bl_acquire(bl_acquisition *acquisition, const bl_samples *samples, const bl_trigger *trigger,
                bl_arrival *arrival);

#endif
