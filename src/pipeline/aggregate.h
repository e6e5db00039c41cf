/* A decoded frame that holds several packets, which leave the search one by one as frames. */
#ifndef BEAMLOOP_PIPELINE_AGGREGATE_H
#define BEAMLOOP_PIPELINE_AGGREGATE_H

#include "waveform/waveform.h"

typedef struct {
    const bl_waveform *waveform;
    bl_frame whole;
    size_t at;
    bl_subframe next;
    bool has_next;
} bl_aggregate;

/* 0 for a frame that is no aggregate. */
int bl_aggregate_count_good(const bl_waveform *waveform, const bl_frame *whole);

/* The whole frame's data must last until has_next is false. There is always a first subframe. */
void bl_aggregate_start(bl_aggregate *aggregate, const bl_waveform *waveform,
                        const bl_frame *whole);

/* data has room for the longest packet and its CRC. */
void bl_aggregate_take(bl_aggregate *aggregate, bl_frame *frame, uint8_t *data);

#endif
