#include "api/frame_queue.h"

#include "coding/checksum.h"
#include "waveform/detail.h"

#include <stdalign.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

/* A producer that may wait need not run far ahead. */
enum { WAITING_QUEUE_BYTES = 4 << 20 };

struct bl_queued_frame {
    bl_queued_frame *next;
    size_t n_bytes;
    uint64_t n_left_out; /* just before this one */
    bl_frame frame;
    alignas(max_align_t) uint8_t rest[]; /* the detail, then the data */
};

void bl_frame_queue_init(bl_frame_queue *q, bool waits)
{
    pthread_condattr_t steady;
    *q = (bl_frame_queue){.waits = waits};
    pthread_mutex_init(&q->lock, NULL);
    pthread_condattr_init(&steady);
    pthread_condattr_setclock(&steady, CLOCK_MONOTONIC);
    pthread_cond_init(&q->changed, &steady);
    pthread_condattr_destroy(&steady);
}

void bl_frame_queue_free(bl_frame_queue *q)
{
    free(q->taken);
    for (bl_queued_frame *next; q->oldest; q->oldest = next) {
        next = q->oldest->next;
        free(q->oldest);
    }
    pthread_cond_destroy(&q->changed);
    pthread_mutex_destroy(&q->lock);
}

void bl_frame_queue_put(bl_frame_queue *q, const bl_frame *frame)
{
    const size_t n_data = frame->packet.data ? frame->packet.n_bytes + BL_CRC32_BYTES : 0,
                 n_detail = frame->detail ? bl_detail_n_bytes(frame->detail) : 0,
                 n_bytes = sizeof(bl_queued_frame) + n_detail + n_data;
    pthread_mutex_lock(&q->lock);
    while (q->waits && !q->abandoned && q->n_bytes > WAITING_QUEUE_BYTES)
        pthread_cond_wait(&q->changed, &q->lock);
    bl_queued_frame *copy =
        !q->n_bytes || (q->waits && !q->abandoned) || q->n_bytes + n_bytes <= BL_FRAME_QUEUE_BYTES
            ? malloc(n_bytes)
            : NULL;
    if (copy) {
        *copy = (bl_queued_frame){.n_bytes = n_bytes, .n_left_out = q->n_left_out, .frame = *frame};
        if (frame->detail)
            copy->frame.detail = bl_detail_copy(copy->rest, frame->detail);
        if (frame->packet.data)
            copy->frame.packet.data = memcpy(copy->rest + n_detail, frame->packet.data, n_data);
        *(q->oldest ? &q->newest->next : &q->oldest) = copy;
        q->newest = copy;
        q->n_bytes += n_bytes;
    }
    q->n_left_out = copy ? 0 : q->n_left_out + 1;
    pthread_cond_broadcast(&q->changed);
    pthread_mutex_unlock(&q->lock);
}

static void raise_flag(bl_frame_queue *q, bool *flag)
{
    pthread_mutex_lock(&q->lock);
    *flag = true;
    pthread_cond_broadcast(&q->changed);
    pthread_mutex_unlock(&q->lock);
}

void bl_frame_queue_end(bl_frame_queue *q)
{
    raise_flag(q, &q->ended);
}

void bl_frame_queue_abandon(bl_frame_queue *q)
{
    raise_flag(q, &q->abandoned);
}

static void wait_for_news(bl_frame_queue *q, int timeout_ms)
{
    struct timespec until;
    clock_gettime(CLOCK_MONOTONIC, &until);
    until.tv_nsec += timeout_ms % 1000 * 1000000L;
    until.tv_sec += timeout_ms / 1000 + until.tv_nsec / 1000000000;
    until.tv_nsec %= 1000000000;
    for (int status = 0; !status && !q->oldest && !q->n_left_out && !q->ended;)
        status = timeout_ms < 0 ? pthread_cond_wait(&q->changed, &q->lock)
                                : pthread_cond_timedwait(&q->changed, &q->lock, &until);
}

static bool take_oldest(bl_frame_queue *q)
{
    uint64_t *n_left_out = q->oldest ? &q->oldest->n_left_out : &q->n_left_out;
    if (*n_left_out) {
        bl_error_raise(BL_ERROR_OVERFLOW, NULL,
                       "%ju frames were left out, because %d MB of them waited for bl_rx_next",
                       (uintmax_t)*n_left_out, BL_FRAME_QUEUE_BYTES >> 20);
        *n_left_out = 0;
        return false;
    }
    if (!q->oldest)
        return q->ended ? bl_fail_as(END, NULL, "the input has ended")
                        : bl_fail_as(TIMEOUT, NULL, "no frame came in time");
    q->taken = q->oldest;
    q->oldest = q->taken->next;
    q->n_bytes -= q->taken->n_bytes;
    pthread_cond_broadcast(&q->changed);
    return true;
}

bool bl_frame_queue_take(bl_frame_queue *q, const bl_frame **frame, int timeout_ms)
{
    pthread_mutex_lock(&q->lock);
    free(q->taken);
    q->taken = NULL;
    wait_for_news(q, timeout_ms);
    const bool took = take_oldest(q);
    *frame = took ? &q->taken->frame : NULL;
    pthread_mutex_unlock(&q->lock);
    return took;
}
