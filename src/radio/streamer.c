#include "radio/streamer.h"

#include "core/numeric.h"
#include "core/thread.h"

enum {
    MIN_STEP_SAMPLES = 256,
    MAX_STEP_SAMPLES = 8192,
    MIN_RING_SAMPLES = 1 << 16,
    MAX_RING_VALUES = 1 << 22, /* over all channels: 32 MB */
    N_BLOCK_SLOTS = 4096,
    N_COMMAND_SLOTS = 16,
};

/* A burst waits for the read in progress, so reads are short. The ring outlasts a busy moment. */
static const double step_s = 1e-3, ring_s = 0.25, idle_s = 0.02;
/* Between two readings, a crystal of 50 ppm leaves the wall clock by 5 us. */
static const double clock_interval_s = 0.1;

typedef struct {
    bool transmit;
    double gain_db;
    uint64_t at_sample;
} gain_command;

static bool has_input(const bl_streamer *s)
{
    return s->device->read && !s->input_ended;
}

/* The true offset lies between the wall clock's readings, and the old one stays if it does too. */
static bool read_clock(bl_streamer *s, bool first, bl_error *error)
{
    const double rate_hz = s->device->info.rate_hz, before_s = bl_now_s();
    int64_t now = 0;
    if (!s->device->timed->now(s->device, &now, error))
        return false;
    s->clock_read_s = bl_now_s();
    const double least = (double)now - s->clock_read_s * rate_hz,
                 most = (double)now - before_s * rate_hz, old = first ? most : s->clock_offset;
    s->clock_offset = BL_CLAMP(old, least, most);
    s->clock_reading = now;
    return true;
}

bool bl_streamer_now(bl_streamer *s, int64_t *sample, bl_error *error)
{
    if (s->launched) {
        *sample = llround(s->clock_offset + bl_now_s() * s->device->info.rate_hz);
        return true;
    }
    const bool ok = s->device->timed->now(s->device, sample, error);
    s->clock_reading = *sample;
    return ok;
}

/* Gives the time before which an open burst must be closed, so that its tail is not late. */
static bool find_deadline(bl_streamer *s, int64_t *close_before, bl_error *error)
{
    const bl_radio_info *info = &s->device->info;
    *close_before = s->draining ? INT64_MAX : INT64_MIN;
    if (s->draining || !(s->launched || has_input(s)) || s->queue.n_queued == s->n_left)
        return true;
    const bool ok = bl_streamer_now(s, close_before, error);
    *close_before += llround(info->tx_lead_s * info->rate_hz) +
                     (int64_t)(s->launched ? s->n_step : MAX_STEP_SAMPLES);
    return ok;
}

bool bl_streamer_transmit(bl_streamer *s, double timeout_s, bl_error *error)
{
    bl_device *device = s->device;
    bl_burst_queue *q = &s->queue;
    int64_t close_before = 0;
    if (!device->info.n_tx_channels)
        return true;
    if (!find_deadline(s, &close_before, error) ||
        !bl_burst_queue_feed(q, device, close_before, timeout_s, error))
        return false;
    const bool all_given = !q->open && !bl_ring_fill(&q->bursts);
    bool all_left = true;
    if (device->timed->listen &&
        !device->timed->listen(device, all_given && s->draining ? timeout_s : 0, &all_left, error))
        return false;
    if (all_given && all_left)
        s->n_left = q->n_sent;
    s->output_ended = device->info.ended;
    return true;
}

bool bl_streamer_read(bl_streamer *s, bl_cf32 *const *channels, size_t max_samples,
                      bl_radio_block *block, bl_error *error)
{
    if (!bl_streamer_transmit(s, 0, error) ||
        !s->device->read(s->device, channels, max_samples, block, error))
        return false;
    s->read_time += block->n_lost + block->n_samples;
    return true;
}

bool bl_streamer_receive(bl_streamer *s, size_t max_samples, bl_error *error)
{
    const size_t n_wanted = BL_MIN(max_samples, (size_t)MAX_STEP_SAMPLES);
    bl_stream_block *slot = s->n_stored + n_wanted - s->n_released <= s->samples.capacity
                                ? bl_ring_claim(&s->blocks)
                                : NULL;
    bl_cf32 *to[BL_MAX_ANTENNAS];
    for (int c = 0; c < s->samples.n_antennas; c++)
        to[c] = slot ? bl_samples_at(&s->samples, c, s->n_stored) : s->discard[c];
    bl_radio_block block = {0};
    if (!bl_streamer_read(s, to, n_wanted, &block, error))
        return false;
    if (slot && block.n_samples) {
        *slot = (bl_stream_block){s->read_time - block.n_samples, s->n_stored, block.n_samples,
                                  s->overflowed};
        s->n_stored += block.n_samples;
        bl_ring_push(&s->blocks);
    }
    s->overflowed = block.n_samples ? !slot : s->overflowed;
    s->input_ended = block.ended;
    return true;
}

void bl_streamer_release(bl_streamer *s)
{
    const bl_stream_block *oldest = bl_ring_peek(&s->blocks);
    s->n_released = oldest->index + oldest->n_samples;
    bl_ring_pop(&s->blocks);
}

bool bl_streamer_set_gain(bl_streamer *s, bool transmit, double gain_db, uint64_t at_sample,
                          bl_error *error)
{
    if (!s->launched)
        return s->device->set_gain(s->device, transmit, gain_db, at_sample, error);
    gain_command *command = bl_ring_claim(&s->commands);
    if (!command)
        return bl_fail_as(DEVICE, error, "the device takes no more commands");
    *command = (gain_command){transmit, gain_db, at_sample};
    bl_ring_push(&s->commands);
    bl_wakeup_signal(&s->wakeup);
    return true;
}

static bool step(bl_streamer *s, bl_error *error)
{
    for (const gain_command *c; (c = bl_ring_peek(&s->commands)); bl_ring_pop(&s->commands)) {
        if (!s->device->set_gain(s->device, c->transmit, c->gain_db, c->at_sample, error))
            return false;
        s->command_sample = BL_MAX(s->command_sample, (int64_t)c->at_sample);
    }
    /* Reading the clock may queue behind a timed command. */
    int64_t now = 0;
    if (bl_now_s() > s->clock_read_s + clock_interval_s && bl_streamer_now(s, &now, error) &&
        now > s->command_sample && !read_clock(s, false, error))
        return false;
    if (has_input(s))
        return bl_streamer_receive(s, s->n_step, error);
    if (!bl_streamer_transmit(s, step_s, error))
        return false;
    if (!bl_ring_fill(&s->queue.bursts) && !s->queue.n_zeros) {
        bl_wakeup_signal(s->progress);
        bl_wakeup_wait_for(&s->wakeup, s->queue.n_queued == s->n_left ? idle_s : step_s);
    }
    return true;
}

static void *stream(void *argument)
{
    bl_streamer *s = argument;
    while (!s->launched && !s->closing)
        bl_wakeup_wait(&s->wakeup);
    while (!s->closing && !s->failed) {
        if (!step(s, NULL)) {
            s->failure = bl_last_failure();
            s->failed = true;
        }
        bl_wakeup_signal(s->progress);
    }
    return NULL;
}

static bool open_input(bl_streamer *s, bl_error *error)
{
    const bl_radio_info *info = &s->device->info;
    bl_arena *arena = s->device->arena;
    const double n_samples = BL_CLAMP(ring_s * info->rate_hz, MIN_RING_SAMPLES,
                                      (double)MAX_RING_VALUES / info->n_channels);
    bl_ring_init(&s->blocks, arena, N_BLOCK_SLOTS, sizeof(bl_stream_block));
    for (int c = 0; c < info->n_channels; c++)
        s->discard[c] = BL_NEW(arena, bl_cf32, MAX_STEP_SAMPLES);
    return bl_arena_check(arena, error) &&
           bl_samples_map(&s->samples, info->n_channels, (size_t)n_samples, error);
}

bool bl_streamer_open(bl_streamer *s, bl_device *device, bl_wakeup *progress, bl_error *error)
{
    const bl_radio_info *info = &device->info;
    s->device = device;
    s->progress = progress;
    s->n_step = (size_t)BL_CLAMP(step_s * info->rate_hz, MIN_STEP_SAMPLES, MAX_STEP_SAMPLES);
    bl_wakeup_init(&s->wakeup);
    bl_ring_init(&s->commands, device->arena, N_COMMAND_SLOTS, sizeof(gain_command));
    if (!bl_arena_check(device->arena, error) || (device->read && !open_input(s, error)) ||
        (info->n_tx_channels &&
         !bl_burst_queue_open(&s->queue, device->arena, info->n_tx_channels, error)))
        return false;
    if (info->live) {
        bl_samples_touch(&s->samples);
        bl_samples_touch(&s->queue.samples);
    }
    s->running = bl_thread_start(&s->thread, "stream", stream, s, error);
    s->real_time = s->running && bl_thread_go_real_time(s->thread, BL_PRIORITY_STREAMING);
    return s->running;
}

bool bl_streamer_launch(bl_streamer *s, bl_error *error)
{
    if (!read_clock(s, true, error))
        return false;
    s->launched = true;
    bl_wakeup_signal(&s->wakeup);
    return true;
}

void bl_streamer_close(bl_streamer *s)
{
    s->closing = true;
    if (s->running) {
        bl_wakeup_signal(&s->wakeup);
        pthread_join(s->thread, NULL);
    }
    bl_samples_unmap(&s->samples);
    bl_burst_queue_close(&s->queue);
}
