/*
 * The two-stage receiver without its estimators. The beams get the true bearings, adapt on
 * interference and noise from many fades, and then hold still. In each further fade, their outputs
 * are combined on the true channel. The snapshots hold none of the user, so nothing is loaded.
 */
#ifndef BEAMLOOP_SWEEP_MODELS_TWO_STAGE_H
#define BEAMLOOP_SWEEP_MODELS_TWO_STAGE_H

#include "array/gsc.h"
#include "core/random.h"
#include "sweep/tally.h"

#include <beamloop/channel.h>

typedef struct {
    bl_gsc beams;
    float
        precisions[BL_MAX_ANTENNAS * BL_ROW_STEP]; /* for each beam, a row of 1 / unwanted power */
} bl_two_stage;

/* array must outlive it. */
void bl_two_stage_init(bl_two_stage *receiver, bl_arena *arena, const bl_array *array);

/* Adds the mean output SINR, and the error rate that it means for uncoded QPSK in each fade. */
void bl_two_stage_run(bl_two_stage *receiver, bl_channel *channel, const bl_channel_config *config,
                      bl_random *random, bl_tally *tally);

#endif
