/*
 * What the CDMA waveforms' formats share: a frame, and a shape for each user that its symbols
 * scale.
 */
#ifndef BEAMLOOP_WAVEFORM_CDMA_FORMAT_H
#define BEAMLOOP_WAVEFORM_CDMA_FORMAT_H

#include "waveform/cdma/frame.h"
#include "waveform/waveform.h"

typedef struct bl_cdma_receiver bl_cdma_receiver; /* decoder.h */

/* The first member of each waveform's format. */
typedef struct bl_cdma_format bl_cdma_format;
struct bl_cdma_format {
    bl_cdma_frame frame;
    int n_symbol, n_tail; /* samples; a shape's tail runs into the next symbols */
    /* Writes n_symbol + n_tail + n_edge samples, on any scale. */
    void (*make_shape)(const bl_cdma_format *format, int user, int stream, int n_edge,
                       bl_cf32 *shape);
    void *(*finder_create)(bl_arena *arena, const void *format, const bl_rx_config *config);
    /* For frames of up to max_symbols. NULL if the arena has failed. */
    bl_cdma_receiver *(*receiver_create)(bl_arena *arena, const bl_cdma_format *format,
                                         const bl_rx_config *config, int max_symbols);
};

#endif
