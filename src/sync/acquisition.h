/* Turns a trigger into a frame's start, carrier offset and delay profile, or rejects it. */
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
    int first_hypothesis, n_hypotheses,
        n_windows; /* guesses at the first marker's place, in periods */
    int stride;    /* of the markers' rows, which have the detector's margin at each end */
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
