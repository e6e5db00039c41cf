#include "radio/device_array.h"

#include "core/numeric.h"
#include "core/thread.h"

#include <string.h>

static const double wait_s = BL_RADIO_WAIT_MS * 1e-3;
/* Short enough that several devices on a clock that waits stay in step. */
static const double turn_s = 0.01;
/* How far a sender may run ahead: enough for a busy moment, and little to wait for at the end. */
static const double max_ahead_s = 0.1;
/* A device that has not confirmed its bursts this long after their end never will. */
static const double confirmation_s = 0.5;

#define EACH(s, array)                                                                          \
    for (bl_streamer * (s) = (array)->streamers; (s) < (array)->streamers + (array)->n_devices; \
         (s)++)

static bool start(bl_device_array *a, bl_error *error)
{
    const bl_timed_driver *driver = a->devices->timed;
    const bool was_started = a->started;
    a->started = true;
    return was_started || !driver->start || driver->start(a->devices, a->n_devices, error);
}

/* Takes in what the devices have to tell, and launches their threads once their clock is known to
 * run. */
static bool update(bl_device *whole, bl_error *error)
{
    bl_device_array *a = whole->state;
    EACH (s, a) {
        bl_ring *events = &s->device->events;
        for (const bl_radio_event *e; (e = bl_ring_peek(events)); bl_ring_pop(events))
            bl_device_report(whole, e->kind, e->sample, e->value);
        if (s->output_ended)
            whole->info.ended = true;
    }
    if (whole->knows_clock || !a->devices->knows_clock)
        return true;
    whole->knows_clock = true;
    if (!a->devices->info.live)
        whole->info.live = false;
    EACH (s, a)
        if (whole->info.live && !bl_streamer_launch(s, error))
            return false;
    a->streaming = whole->info.live;
    return true;
}

static bool check_threads(const bl_device_array *a, bl_error *error)
{
    EACH (s, a)
        if (s->failed)
            return bl_fail_again(error, &s->failure);
    return true;
}

/* Finds the first samples from *from on that all devices have. Returns a device that has none yet,
 * or else NULL. */
static bl_streamer *align(bl_device *whole, uint64_t *from, uint64_t *end)
{
    bl_device_array *a = whole->state;
    for (uint64_t before = UINT64_MAX; before != *from;) {
        before = *from;
        *end = UINT64_MAX;
        EACH (s, a) {
            bl_stream_block *b;
            while ((b = bl_ring_peek(&s->blocks)) && b->time + b->n_samples <= *from)
                bl_streamer_release(s);
            if (!b)
                return s;
            *from = BL_MAX(*from, b->time);
            *end = BL_MIN(*end, b->time + b->n_samples);
        }
    }
    return NULL;
}

static void copy_out(bl_device *whole, bl_cf32 *const *channels, uint64_t from, size_t n_samples)
{
    bl_device_array *a = whole->state;
    bool overflowed = false;
    EACH (s, a) {
        const bl_stream_block *b = bl_ring_peek(&s->blocks);
        overflowed |= b->overflowed && from != a->read_time;
        for (int c = 0; c < s->samples.n_antennas; c++)
            memcpy(*channels++, bl_samples_at(&s->samples, c, b->index + (from - b->time)),
                   n_samples * sizeof(bl_cf32));
    }
    if (overflowed)
        bl_device_report(whole, BL_RADIO_OVERFLOW, a->read_time, 0);
}

static bool read_rings(bl_device *whole, bl_cf32 *const *channels, size_t max_samples,
                       bl_radio_block *block, bl_error *error)
{
    bl_device_array *a = whole->state;
    const double deadline_s = bl_now_s() + wait_s;
    uint64_t from = a->read_time, end = 0;
    for (bl_streamer *empty; (empty = align(whole, &from, &end));) {
        /* These flags are raised after the last block, so the ring is looked at again. */
        if ((empty->failed || empty->input_ended) && !bl_ring_fill(&empty->blocks)) {
            block->ended = !empty->failed;
            return check_threads(a, error);
        }
        if (bl_now_s() > deadline_s)
            return true;
        if (a->streaming)
            bl_wakeup_wait_for(&a->progress, wait_s);
        else if (!bl_streamer_receive(empty, max_samples, error))
            return false;
    }
    block->n_lost = from - a->read_time;
    block->n_samples = BL_MIN(max_samples, end - from);
    copy_out(whole, channels, from, block->n_samples);
    return true;
}

bool bl_device_array_read(bl_device *whole, bl_cf32 *const *channels, size_t max_samples,
                          bl_radio_block *block, bl_error *error)
{
    bl_device_array *a = whole->state;
    const bool direct = a->n_devices == 1 && !a->streaming;
    const bool ok = start(a, error) &&
                    (direct ? bl_streamer_read(a->streamers, channels, max_samples, block, error)
                            : read_rings(whole, channels, max_samples, block, error));
    a->read_time += block->n_lost + block->n_samples;
    return update(whole, ok ? error : NULL) && ok;
}

bool bl_device_array_earliest(bl_device *whole, uint64_t *sample, bl_error *error)
{
    bl_device_array *a = whole->state;
    int64_t now = 0;
    if (!start(a, error) || !bl_streamer_now(a->streamers, &now, error))
        return false;
    *sample = (uint64_t)BL_MAX(now + llround(whole->info.tx_lead_s * whole->info.rate_hz), 0);
    return true;
}

typedef struct {
    uint64_t n_sent;
    int64_t clock;
    double moved_s;
} patience;

/* Lets the devices get on with their bursts. Fails if that is interrupted while nothing moves. */
static bool await_sending(bl_device *whole, patience *p, bl_error *error)
{
    bl_device_array *a = whole->state;
    uint64_t n_sent = 0;
    int64_t now = 0;
    if (a->streaming)
        bl_wakeup_wait_for(&a->progress, turn_s);
    EACH (s, a) {
        if (!a->streaming && !bl_streamer_transmit(s, a->n_devices > 1 ? turn_s : wait_s, error))
            return false;
        n_sent += s->queue.n_sent;
    }
    const bool moved = n_sent != p->n_sent || !p->moved_s;
    if (!update(whole, error) || !check_threads(a, error) ||
        (!moved && !bl_streamer_now(a->streamers, &now, error)))
        return false;
    const int64_t clock = a->streamers->clock_reading;
    bl_device_watch(whole, moved || clock != p->clock, a->send_end);
    *p = (patience){n_sent, clock, moved ? bl_now_s() : p->moved_s};
    const bool interrupted = bl_radio_is_interrupted(whole->config);
    return !interrupted || bl_now_s() < p->moved_s + wait_s ||
           bl_fail_as(END, error, "interrupted while waiting for the radio");
}

static bool has_room(bl_device_array *a, size_t n_samples)
{
    EACH (s, a)
        if (s->queue.samples.n_antennas && !bl_burst_queue_has_room(&s->queue, n_samples))
            return false;
    return true;
}

static bool has_queued(bl_device_array *a)
{
    EACH (s, a)
        if (bl_ring_fill(&s->queue.bursts))
            return true;
    return false;
}

static bool is_far_ahead(bl_device *whole, uint64_t at_sample)
{
    bl_device_array *a = whole->state;
    uint64_t earliest = 0;
    return a->streaming && has_queued(a) && bl_device_array_earliest(whole, &earliest, NULL) &&
           (double)at_sample > (double)earliest + max_ahead_s * whole->info.rate_hz;
}

bool bl_device_array_send(bl_device *whole, const bl_cf32 *const *channels, size_t n_samples,
                          uint64_t at_sample, bool more, bl_error *error)
{
    bl_device_array *a = whole->state;
    const bool receives = whole->read != NULL;
    patience p = {0};
    if (!start(a, error) || !check_threads(a, error))
        return false;
    if (receives && !has_room(a, n_samples))
        return bl_fail_as(STATE, error,
                          "too many bursts are waiting: read the radio, so that they can leave");
    while (!receives && (!has_room(a, n_samples) || is_far_ahead(whole, at_sample)))
        if (!await_sending(whole, &p, error))
            return false;
    a->send_end = at_sample + n_samples;
    EACH (s, a) {
        if (!s->queue.samples.n_antennas)
            continue;
        bl_burst_queue_put(&s->queue, channels, n_samples, at_sample, more || receives);
        channels += s->queue.samples.n_antennas;
        if (a->streaming)
            bl_wakeup_signal(&s->wakeup);
        else if (!bl_streamer_transmit(s, 0, error))
            return false;
    }
    while (!receives && !a->streaming && has_queued(a))
        if (!await_sending(whole, &p, error))
            return false;
    return update(whole, error);
}

static bool all_have_left(const bl_device_array *a)
{
    EACH (s, a)
        if (s->n_left != s->queue.n_queued)
            return false;
    return true;
}

bool bl_device_array_drain(bl_device *whole, bl_error *error)
{
    bl_device_array *a = whole->state;
    patience p = {0};
    int64_t now = 0;
    bool ok = true;
    EACH (s, a)
        s->draining = true;
    while (ok && has_queued(a))
        ok = await_sending(whole, &p, error);
    ok = ok && (all_have_left(a) || bl_streamer_now(a->streamers, &now, error));
    const double deadline_s = bl_now_s() + confirmation_s +
                              (double)BL_MAX((int64_t)a->send_end - now, 0) / whole->info.rate_hz;
    while (ok && !all_have_left(a) && bl_now_s() < deadline_s)
        ok = await_sending(whole, &p, error);
    EACH (s, a)
        s->draining = false;
    return ok && update(whole, error);
}

void bl_device_array_gather_gains(bl_device *whole, bool transmit)
{
    const bl_device_array *a = whole->state;
    double *to = (transmit ? &whole->info.tx_gains : &whole->info.gains)->db;
    for (const bl_device *d = a->devices; d < a->devices + a->n_devices; d++)
        for (int c = 0; c < (transmit ? d->info.n_tx_channels : d->info.n_channels); c++)
            *to++ = (transmit ? &d->info.tx_gains : &d->info.gains)->db[c];
}

bool bl_device_array_set_gain(bl_device *whole, bool transmit, double gain_db, uint64_t at_sample,
                              bl_error *error)
{
    bl_device_array *a = whole->state;
    patience p = {0};
    EACH (s, a)
        if ((!transmit || s->queue.samples.n_antennas) &&
            !bl_streamer_set_gain(s, transmit, gain_db, at_sample, error))
            return false;
    /* A timed change comes from the sample path, which must not wait to hear what was granted. */
    if (a->streaming && at_sample) {
        for (int c = 0; c < BL_MAX_ANTENNAS; c++)
            (transmit ? &whole->info.tx_gains : &whole->info.gains)->db[c] = gain_db;
        return true;
    }
    EACH (s, a)
        while (bl_ring_fill(&s->commands))
            if (!await_sending(whole, &p, error))
                return false;
    bl_device_array_gather_gains(whole, transmit);
    return true;
}
