/*
 * What the CDMA waveforms' formats share: a frame, and a shape for each user that its symbols
 * scale.
 */
#ifndef BEAMLOOP_WAVEFORM_CDMA_FORMAT_H
#define BEAMLOOP_WAVEFORM_CDMA_FORMAT_H

#include "waveform/cdma/frame.h"
#include "waveform/waveform.h"

typedef struct bl_cdma_format bl_cdma_format;
typedef struct bl_cdma_receiver bl_cdma_receiver; /* decoder.h */

/* A detector that works for all users at once, as in ds/joint.h. */
typedef struct {
    /* NULL if the configured detector has no such form. */
    void *(*create)(bl_arena *arena, const bl_cdma_format *format, const bl_rx_config *config);
    void (*start)(void *joint, uint64_t index);
    int (*lookahead)(const bl_cdma_format *format);
    void (*finder_share)(void *finder, bl_arena *arena, void *joint);
    bl_cdma_receiver *(*receiver_create)(bl_arena *arena, const bl_cdma_format *format, void *joint,
                                         int user, int max_symbols);
} bl_joint_detector;

/* The first member of each waveform's format. */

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
    const bl_joint_detector *joint; /* or NULL */
};

#endif
