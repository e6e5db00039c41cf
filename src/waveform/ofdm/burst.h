/* The format of one burst: the plain one, varied by the mode that its header announces. */
#ifndef BEAMLOOP_WAVEFORM_OFDM_BURST_H
#define BEAMLOOP_WAVEFORM_OFDM_BURST_H

#include "waveform/ofdm/format.h"

typedef struct {
    bl_format format;
    bl_mapper mapper; /* the latest, which is kept while these three stay the same */
    bl_mcs mcs;
    bl_interleaver interleaver;
    const float *grid_mask;
    float *mask;
} bl_burst;

void bl_burst_init(bl_burst *burst, bl_arena *arena, const bl_format *plain);

/* Lasts until the next call. NULL if the plain format has no such mode, or the mode no such MCS. */
const bl_format *bl_burst_format(bl_burst *burst, const bl_format *plain, const bl_mode *mode,
                                 bl_mcs mcs, bl_error *error);

#endif
