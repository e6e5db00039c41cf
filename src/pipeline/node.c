#include "pipeline/node.h"

#include "core/thread.h"
#include "radio/driver.h"

#include <string.h>

enum { EVENT_SLOTS = 4096 }; /* over half a second of a full cell */
static const double report_interval_s = 0.05;

bool bl_node_is_interrupted(const bl_node *node)
{
    const bl_radio_config *config = bl_radio_get_config(node->radio);
    return bl_radio_is_interrupted(config);
}

static bool start_once(bl_node *node)
{
    if (!node->started && (!node->start || node->start(node->context, &node->failure.error)))
        node->started = true;
    return node->started;
}

static void report(bl_node *node)
{
    if (node->started && node->report)
        node->report(node->context);
}

/* Returns whether there is more to pull. */
static bool pull_once(bl_node *node)
{
    if ((node->stop && *node->stop) || node->abandoned)
        return false;
    if (bl_node_is_interrupted(node))
        bl_radio_end_at(node->radio, 0);
    /* No frame can come out of one sample, so none comes before the outputs have started. */
    const size_t n_wanted = !node->started        ? 1
                            : node->block_samples ? node->block_samples
                                                  : SIZE_MAX;
    bl_radio_block block = {0};
    node->ok = node->pull(node->pull_context, n_wanted, &block, &node->failure.error) &&
               (!block.n_samples || start_once(node));
    node->failure.code = bl_last_error_code();
    node->ended = block.ended && !bl_radio_was_ended(node->radio);
    return node->ok && !block.ended;
}

static void *pull_in_real_time(void *argument)
{
    bl_node *node = argument;
    bl_thread_go_real_time(pthread_self(), BL_PRIORITY_DECODING);
    while (pull_once(node))
        continue;
    node->pulling = false;
    bl_wakeup_signal(&node->wakeup);
    return NULL;
}

static void pass_events_on(bl_node *node)
{
    /* Only those that are there now, so that a slow output cannot starve `serve`. */
    for (size_t n = node->on_event ? bl_ring_fill(&node->events) : 0; n; n--) {
        node->on_event(node->event_context, bl_ring_peek(&node->events));
        bl_ring_pop(&node->events);
    }
}

static bool serve_while_it_pulls(bl_node *node, bl_error *error)
{
    pthread_t thread;
    node->pulling = true;
    node->handed_over = true;
    if (!bl_thread_start(&thread, "node", pull_in_real_time, node, error))
        return node->handed_over = false;
    bool ok = true;
    while (ok && node->pulling) {
        bl_wakeup_wait_for(&node->wakeup,
                           node->serve_interval_s ? node->serve_interval_s : report_interval_s);
        report(node);
        pass_events_on(node);
        ok = !node->serve || node->serve(node->context, error);
    }
    node->abandoned = true;
    pthread_join(thread, NULL);
    node->handed_over = false;
    pass_events_on(node);
    return ok;
}

static bool hands_over(bl_node *node)
{
    return node->started && node->hand_over && *bl_radio_streaming(node->radio) &&
           node->hand_over(node->pull_context);
}

bool bl_node_run(bl_node *node, bl_error *error)
{
    const bool starts_now = !node->start || bl_radio_get_info(node->radio)->live;
    if (starts_now && !start_once(node))
        return bl_fail_again(error, &(bl_failure){bl_last_error_code(), node->failure.error});
    bl_wakeup_init(&node->wakeup);
    node->ok = true;
    bool goes_on = true;
    while (goes_on && !hands_over(node)) {
        goes_on = pull_once(node);
        report(node);
    }
    if (goes_on && !serve_while_it_pulls(node, error))
        return false;
    if (!node->ok)
        return bl_fail_again(error, &node->failure);
    if (node->started)
        return true;
    if (bl_node_is_interrupted(node) || (node->stop && *node->stop))
        return bl_fail_as(END, error, "interrupted before the first sample");
    return bl_fail_as(FORMAT, error, "the input ended before the first sample");
}

void bl_node_count(bl_node *node, const bl_radio_block *block)
{
    node->n_samples += block->n_lost + block->n_samples;
    node->n_lost += block->n_lost;
    if (!node->handed_over)
        report(node); /* so that a gap is reported before the frames that follow it */
}

void bl_node_init_events(bl_node *node, bl_arena *arena, size_t event_bytes,
                         void (*on_event)(void *context, const void *event), void *context)
{
    bl_ring_init(&node->events, arena, bl_radio_get_info(node->radio)->timed ? EVENT_SLOTS : 1,
                 event_bytes);
    node->event_bytes = event_bytes;
    node->on_event = on_event;
    node->event_context = context;
}

void bl_node_emit(bl_node *node, const void *event)
{
    if (!node->handed_over) {
        node->on_event(node->event_context, event);
        return;
    }
    void *slot = bl_ring_claim(&node->events);
    node->n_dropped_events += !slot;
    if (!slot)
        return;
    memcpy(slot, event, node->event_bytes);
    bl_ring_push(&node->events);
}

void bl_node_init_bursts(bl_node *node, bl_arena *arena, size_t max_samples)
{
    node->silence = BL_NEW(arena, bl_cf32, max_samples);
}

bool bl_node_send(bl_node *node, const bl_cf32 *const *antennas, int n_antennas, size_t n_samples,
                  uint64_t at_sample, bl_error *error)
{
    const bl_cf32 *channels[BL_MAX_ANTENNAS];
    for (int c = 0; c < bl_radio_get_info(node->radio)->n_tx_channels; c++)
        channels[c] = c < n_antennas ? antennas[c] : node->silence;
    bool sent = false;
    if (!bl_radio_send_in_time(node->radio, channels, n_samples, at_sample, &sent, error))
        return false;
    node->n_skipped_bursts += !sent;
    return true;
}
