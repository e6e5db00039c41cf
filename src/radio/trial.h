/* Streams from a radio for a while, to see whether the computer and its link keep up. */
#ifndef BEAMLOOP_RADIO_TRIAL_H
#define BEAMLOOP_RADIO_TRIAL_H

#include <beamloop/radio.h>

typedef struct {
    uint64_t n_samples, n_lost; /* at the signal's rate; the first includes the second */
    bool stalled;
} bl_radio_trial;

/* The faults are counted in the radio's info. */
bool bl_radio_try_streaming(bl_radio *radio, double duration_s, bl_radio_trial *trial,
                            bl_error *error);

#endif
