#include "radio/burst_queue.h"

#include "core/error.h"
#include "core/numeric.h"

#include <string.h>

enum { N_BURST_SLOTS = 4096 };

typedef struct {
    uint64_t at_sample;
    uint64_t first, end; /* in the ring of samples */
    bool may_continue;
} burst;

bool bl_burst_queue_open(bl_burst_queue *q, bl_arena *arena, int n_channels, bl_error *error)
{
    bl_ring_init(&q->bursts, arena, N_BURST_SLOTS, sizeof(burst));
    q->zeros = BL_NEW(arena, bl_cf32, BL_MAX_PART);
    return bl_arena_check(arena, error) &&
           bl_samples_map(&q->samples, n_channels, BL_MAX_BURST, error);
}

void bl_burst_queue_close(bl_burst_queue *q)
{
    bl_samples_unmap(&q->samples);
}

bool bl_burst_queue_has_room(bl_burst_queue *q, size_t n_samples)
{
    return bl_ring_claim(&q->bursts) && q->n_queued + n_samples - q->n_sent <= q->samples.capacity;
}

void bl_burst_queue_put(bl_burst_queue *q, const bl_cf32 *const *channels, size_t n_samples,
                        uint64_t at_sample, bool may_continue)
{
    const uint64_t first = q->n_queued;
    for (int c = 0; c < q->samples.n_antennas; c++)
        memcpy(bl_samples_at(&q->samples, c, first), channels[c], n_samples * sizeof(bl_cf32));
    *(burst *)bl_ring_claim(&q->bursts) =
        (burst){at_sample, first, first + n_samples, may_continue};
    q->n_queued += n_samples;
    bl_ring_push(&q->bursts);
}

/* Between two bursts: sets the zeros that come next. Returns false if it is too early to tell. */
static bool plan_zeros(bl_burst_queue *q, const burst *next, int n_tail, int64_t close_before)
{
    if (!next && q->may_continue && (int64_t)q->position > close_before)
        return false;
    const int64_t n_space = next ? (int64_t)(next->at_sample - q->position) : -1;
    q->ending = n_space < 0 || n_space >= n_tail + BL_MIN_PAUSE_SAMPLES;
    q->n_zeros = (size_t)(q->ending ? n_tail : n_space);
    return true;
}

static bl_burst_part next_part(bl_burst_queue *q, const burst *b, int n_tail)
{
    bl_burst_part part = {.starts = !q->open};
    if (q->n_zeros) {
        part.n_samples = q->n_zeros;
        part.at_sample = q->position;
        part.ends = q->ending;
    } else {
        part.n_samples = BL_MIN(b->end - q->n_sent, (uint64_t)BL_MAX_PART);
        part.at_sample = b->at_sample + (q->n_sent - b->first);
        part.ends = !n_tail && q->n_sent + part.n_samples == b->end;
    }
    for (int c = 0; c < q->samples.n_antennas; c++)
        part.channels[c] = q->n_zeros ? q->zeros : bl_samples_at(&q->samples, c, q->n_sent);
    return part;
}

bool bl_burst_queue_feed(bl_burst_queue *q, bl_device *device, int64_t close_before,
                         double timeout_s, bl_error *error)
{
    const int n_tail = device->timed->n_tail_samples;
    for (;;) {
        const burst *b = bl_ring_peek(&q->bursts);
        const bool between = !q->n_zeros && (!b || q->n_sent == b->first);
        if (between && (q->open ? !plan_zeros(q, b, n_tail, close_before) : !b))
            return true;
        const bl_burst_part part = next_part(q, b, n_tail);
        size_t n = 0;
        if (!device->timed->send(device, &part, timeout_s, &n, error))
            return false;
        if (!n)
            return true;
        q->position = part.at_sample + n;
        q->open = n < part.n_samples || !part.ends;
        if (q->n_zeros) {
            q->n_zeros -= n;
        } else if (b && atomic_fetch_add(&q->n_sent, n) + n == b->end) {
            q->may_continue = b->may_continue;
            bl_ring_pop(&q->bursts);
        }
        /* With a wait, one part is enough: the caller has more to look after. */
        if (n < part.n_samples || timeout_s > 0)
            return true;
    }
}
