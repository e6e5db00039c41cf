/* Frame acquisition for MC DS-CDMA. finder.c has the method. */
#ifndef BEAMLOOP_WAVEFORM_CDMA_DS_FINDER_H
#define BEAMLOOP_WAVEFORM_CDMA_DS_FINDER_H

#include "waveform/cdma/ds/format.h"

void *bl_ds_finder_create(bl_arena *arena, const void *format, const bl_rx_config *config);

/* From now on it asks a bl_ds_joint first. */
void bl_ds_finder_share(void *finder, bl_arena *arena, void *joint);

#endif
