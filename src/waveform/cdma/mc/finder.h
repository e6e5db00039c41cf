/* Frame acquisition for MC-CDMA. finder.c has the method. */
#ifndef BEAMLOOP_WAVEFORM_CDMA_MC_FINDER_H
#define BEAMLOOP_WAVEFORM_CDMA_MC_FINDER_H

#include "waveform/waveform.h"

void *bl_mc_finder_create(bl_arena *arena, const void *format, const bl_rx_config *config);

#endif
