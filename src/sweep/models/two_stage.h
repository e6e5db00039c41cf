/*
 * The two-stage receiver of Kapoor, Marchok and Huang, "Adaptive Interference Suppression in
 * Multiuser Wireless OFDM Systems Using Antenna Arrays" (1999), without its estimators. Each
 * subarray has a generalised sidelobe canceller (GSC),
 *
 *   w = w_q - B (B^H R B)^-1 B^H R w_q,
 *
 * whose constraints get the true bearings. It adapts on interference and noise from many fades, and
 * then holds still. In each further fade, the beams' outputs are combined on the true channel, and
 * BER = erfc(sqrt(SINR / 2)) / 2 for QPSK. The snapshots hold none of the user, so there is no
 * diagonal loading.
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
