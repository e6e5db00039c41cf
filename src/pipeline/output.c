/* The one serial stage: it takes the spans' results in order, times them, and drops duplicates. */
#include "pipeline/pipeline.h"

#include "core/numeric.h"

/* A frame's start is known to a few samples, and one that follows a gap belongs after it. */
enum { START_TOLERANCE = 64 };

static void pass_gaps(bl_rx *rx, uint64_t index)
{
    for (const bl_gap *gap; (gap = bl_ring_peek(&rx->gaps)) && gap->index <= index;) {
        rx->output.n_lost = gap->n_lost;
        bl_ring_pop(&rx->gaps);
    }
}

static void add_to_mean(double *mean, uint64_t count, double value)
{
    if (isfinite(value))
        *mean = isnan(*mean) ? value : *mean + (value - *mean) / (double)count;
}

static void count_frame(bl_rx_stats *stats, const bl_frame *frame)
{
    stats->n_retries += frame->n_retries;
    if (frame->status == BL_FRAME_OK) {
        add_to_mean(&stats->ok_sinr_db, ++stats->n_frames_ok, frame->sinr_db);
    } else if (frame->status == BL_FRAME_SKIPPED) {
        stats->n_frames_skipped++;
    } else {
        stats->n_frames_cut_off += frame->status == BL_FRAME_CUT_OFF;
        add_to_mean(&stats->bad_sinr_db, ++stats->n_frames_bad, frame->sinr_db);
        add_to_mean(&stats->bad_antenna_sinr_db, stats->n_frames_bad, frame->antenna_sinr_db);
    }
}

static bool is_duplicate(bl_rx *rx, const bl_result *result)
{
    const bl_sighting now = bl_sighting_of(result);
    const int n_kept = BL_CLAMP(2 * rx->config.multiuser.n_users, 4, BL_MAX_SIGHTINGS);
    for (int i = 0; i < n_kept; i++)
        if (bl_is_seen_again(&rx->output.latest[i], &now))
            return true;
    rx->output.latest[rx->output.n_seen] = now;
    rx->output.n_seen = (rx->output.n_seen + 1) % n_kept;
    return false;
}

static void count_search(bl_rx *rx, const bl_slot *slot, bool is_duplicate)
{
    bl_rx_stats *before = &rx->output.before_span, *stats = &rx->stats;
    before->n_detected -= is_duplicate;
    before->n_headers_ok -= is_duplicate;
    stats->n_triggers = before->n_triggers + slot->n_triggers;
    stats->n_detected = before->n_detected + slot->n_detected;
    stats->n_headers_ok = before->n_headers_ok + slot->n_headers_ok;
    stats->n_headers_unsupported = before->n_headers_unsupported + slot->n_headers_unsupported;
    if (slot->kind != BL_SLOT_FRAME)
        *before = (bl_rx_stats){.n_triggers = stats->n_triggers,
                                .n_detected = stats->n_detected,
                                .n_headers_ok = stats->n_headers_ok,
                                .n_headers_unsupported = stats->n_headers_unsupported};
    BL_SHOW_STATS(rx, n_triggers, n_frames_ok);
}

static void deliver(bl_rx *rx, const bl_result *result)
{
    bl_frame frame = result->frame;
    /* So does one whose lead the gap took: its start is counted back from later samples. */
    pass_gaps(rx, result->start + BL_MAX(rx->extent.n_lead, START_TOLERANCE));
    frame.sample = BL_MAX(result->start + rx->output.n_lost, rx->origin) - rx->origin;
    if (frame.detail && rx->config.detail == BL_DETAIL_SOME && rx->past_first &&
        !atomic_exchange(&rx->wants_detail, false))
        frame.detail = NULL;
    if (frame.status != BL_FRAME_SKIPPED)
        rx->past_first = true;
    count_frame(&rx->stats, &frame);
    BL_SHOW_STATS(rx, n_frames_ok, antennas);
    if (rx->config.on_frame)
        rx->config.on_frame(rx->config.context, &frame);
}

bool bl_output_step(bl_stage_thread *self)
{
    bl_rx *rx = self->rx;
    bl_worker *worker = &rx->workers[rx->output.span % rx->config.n_threads];
    const bl_slot *slot = bl_ring_peek(&worker->slots);
    if (!slot)
        return false;
    const bool is_frame = slot->kind == BL_SLOT_FRAME,
               is_first = is_frame && !slot->result.frame.subframe;
    if (is_first)
        rx->output.drops_subframes = is_duplicate(rx, &slot->result);
    count_search(rx, slot, is_first && rx->output.drops_subframes);
    if (is_frame && !rx->output.drops_subframes)
        deliver(rx, &slot->result);
    if (!is_frame)
        pass_gaps(rx, rx->origin + ++rx->output.span * rx->n_span - rx->extent.n_behind);
    const bool frees_detail = is_frame && slot->result.frame.detail;
    if (frees_detail)
        worker->detail_held = false;
    bl_ring_pop(&worker->slots);
    if (frees_detail || bl_ring_fill(&worker->slots) + 2 >= worker->slots.n_slots)
        bl_wakeup_signal(&worker->thread.wakeup);
    return true;
}
