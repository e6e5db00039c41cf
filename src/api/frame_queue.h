/* Copies of frames on their way from the output stage to bl_rx_next. It is not for real-time
 * threads. */
#ifndef BEAMLOOP_API_FRAME_QUEUE_H
#define BEAMLOOP_API_FRAME_QUEUE_H

#include "core/error.h"

#include <beamloop/rx.h>

#include <pthread.h>

enum { BL_FRAME_QUEUE_BYTES = 64 << 20 };

typedef struct bl_queued_frame bl_queued_frame;

typedef struct {
    pthread_mutex_t lock;
    pthread_cond_t changed;
    bool waits; /* for room, instead of leaving a frame out */
    bool ended, abandoned;
    size_t n_bytes;
    uint64_t n_left_out; /* since the newest frame */
    bl_queued_frame *oldest, *newest, *taken;
} bl_frame_queue;

void bl_frame_queue_init(bl_frame_queue *queue, bool waits);
void bl_frame_queue_free(bl_frame_queue *queue);

void bl_frame_queue_put(bl_frame_queue *queue, const bl_frame *frame);

/* No more will be put. */
void bl_frame_queue_end(bl_frame_queue *queue);

/* Frames may never be taken now, so the producer must not wait for room. */
void bl_frame_queue_abandon(bl_frame_queue *queue);

/* As bl_rx_next. */
bool bl_frame_queue_take(bl_frame_queue *queue, const bl_frame **frame, int timeout_ms);

#endif
