#include "pipeline/node.h"

#include "core/error.h"
#include "core/thread.h"
#include "radio/driver.h"

enum { REPORT_INTERVAL_MS = 50 };

bool bl_node_is_interrupted(const bl_node *node)
{
    const bl_radio_config *config = bl_radio_get_config(node->radio);
    return config->interrupted && config->interrupted();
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

static void *read_radio(void *argument)
{
    bl_node *node = argument;
    node->real_time = bl_radio_get_info(node->radio)->timed && bl_thread_go_real_time();
    bl_radio_block block = {0};
    node->ok = true;
    while (node->ok && !block.ended && !(node->stop && *node->stop)) {
        if (bl_node_is_interrupted(node))
            bl_radio_end_at(node->radio, 0);
        /* No frame can come out of one sample, so none comes before the outputs have started. */
        const size_t n_wanted = !node->started        ? 1
                                : node->block_samples ? node->block_samples
                                                      : SIZE_MAX;
        node->ok = node->pull(node->pull_context, n_wanted, &block, &node->failure.error) &&
                   (!block.n_samples || start_once(node));
        if (!node->threaded)
            report(node);
    }
    node->failure.code = bl_last_error_code();
    node->ended = block.ended && !bl_radio_was_ended(node->radio);
    return NULL;
}

static void read_in_thread(bl_node *node)
{
    pthread_t thread;
    if (!bl_thread_start(&thread, "radio", read_radio, node, &node->failure.error))
        return;
    for (;;) {
        const struct timespec until = bl_deadline_in(REPORT_INTERVAL_MS);
        if (pthread_timedjoin_np(thread, NULL, &until) == 0)
            return;
        report(node);
    }
}

bool bl_node_run(bl_node *node, bl_error *error)
{
    const bool starts_now = !node->start || bl_radio_get_info(node->radio)->live;
    if (starts_now && !start_once(node))
        return bl_fail_again(error, &(bl_failure){bl_last_error_code(), node->failure.error});
    node->failure.code = BL_ERROR_MEMORY; /* unless the thread starts */
    if (node->threaded)
        read_in_thread(node);
    else
        read_radio(node);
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
    if (!node->threaded)
        report(node); /* so that a gap is reported before the frames that follow it */
}

void bl_node_init_bursts(bl_node *node, bl_arena *arena, size_t max_samples)
{
    node->silence = BL_NEW(arena, bl_cf32, max_samples);
}

bool bl_node_send(bl_node *node, const bl_cf32 *const *antennas, int n_antennas, size_t n_samples,
                  uint64_t at_sample, bl_error *error)
{
    uint64_t earliest = 0;
    if (!bl_radio_earliest(node->radio, &earliest, error))
        return false;
    node->n_skipped_bursts += at_sample < earliest;
    const bl_cf32 *channels[BL_MAX_ANTENNAS];
    for (int c = 0; c < bl_radio_get_info(node->radio)->n_tx_channels; c++)
        channels[c] = c < n_antennas ? antennas[c] : node->silence;
    return at_sample < earliest ||
           bl_radio_send(node->radio, channels, n_samples, at_sample, error);
}
