/* Frame acquisition for MC DS-CDMA. finder.c has the method. */
#ifndef BEAMLOOP_WAVEFORM_CDMA_DS_FINDER_H
#define BEAMLOOP_WAVEFORM_CDMA_DS_FINDER_H

#include "waveform/waveform.h"

/* A limit of work: the search then tries 11 CFO hypotheses. */
enum { BL_DS_MAX_CFO_SYMBOL_RATES = 4 };

void *bl_ds_finder_create(bl_arena *arena, const void *format, const bl_rx_config *config);

/* From now on it asks a bl_ds_joint first. */
void bl_ds_finder_share(void *finder, bl_arena *arena, void *joint);

#endif
