/*
 * All of a CDMA waveform's users in one pass over the samples. Each has its own finder and decoder,
 * and their frames come out in the order in which they start.
 */
#ifndef BEAMLOOP_WAVEFORM_CDMA_EVERY_USER_H
#define BEAMLOOP_WAVEFORM_CDMA_EVERY_USER_H

#include "waveform/waveform.h"

/* Only the receiving parts. It takes the format of any CDMA waveform. */
extern const bl_waveform bl_cdma_every_user;

#endif
