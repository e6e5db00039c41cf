/* Notices bearings that keep fitting plane waves badly, which is what a wrong calibration does. */
#ifndef BEAMLOOP_ARRAY_DOA_CONFIDENCE_H
#define BEAMLOOP_ARRAY_DOA_CONFIDENCE_H

#include <beamloop/array.h>

/*
 * A confidence below this is doubtful. Empirical: higher notices smaller errors of calibration, but
 * also takes angle spread and echoes for one.
 */
#define BL_DOUBTFUL_CONFIDENCE 0.8

/* Starts as all zero. */
typedef struct {
    double sum, mean;
    int count;
    bool raised;
} bl_confidence_alarm;

/* Takes each frame's bearings. Returns true once, when a `mean` over some frames is doubtful. */
bool bl_confidence_alarm_add(bl_confidence_alarm *alarm, const bl_bearings *bearings);

#endif
