/*
 * Timed bursts on their way to one device: a lock-free ring with one producer and one consumer.
 *
 * A device cuts its output at the end-of-burst flag, so each burst gets a tail of zeros. Where the
 * next one follows too closely for that, zeros fill the space and the two go out as one.
 */
#ifndef BEAMLOOP_RADIO_BURST_QUEUE_H
#define BEAMLOOP_RADIO_BURST_QUEUE_H

#include "core/samples.h"
#include "radio/driver.h"

/* What a device needs between the end of one tail and the next burst. Empirical. */
enum { BL_MIN_PAUSE_SAMPLES = 32 };

typedef struct {
    bl_samples samples;
    bl_ring bursts;
    const bl_cf32 *zeros;
    _Atomic uint64_t n_queued, n_sent; /* samples */

    /* The consumer's. */
    bool open;         /* the device has not been told that the burst ends */
    bool may_continue; /* of the burst that was sent last */
    bool ending;       /* the zeros are a tail */
    uint64_t position; /* the time of the next sample */
    size_t n_zeros;
} bl_burst_queue;

bool bl_burst_queue_open(bl_burst_queue *queue, bl_arena *arena, int n_channels, bl_error *error);
void bl_burst_queue_close(bl_burst_queue *queue);

bool bl_burst_queue_has_room(bl_burst_queue *queue, size_t n_samples);

/* There must be room. With may_continue, its tail waits as long as it can for the next burst. */
void bl_burst_queue_put(bl_burst_queue *queue, const bl_cf32 *const *channels, size_t n_samples,
                        uint64_t at_sample, bool may_continue);

/* Hands the device as much as it takes. A tail that is due before close_before waits no longer. */
bool bl_burst_queue_feed(bl_burst_queue *queue, bl_device *device, int64_t close_before,
                         double timeout_s, bl_error *error);

#endif
