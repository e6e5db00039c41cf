/* A worker's step: it loads samples as its search asks for them. pipeline.h draws it. */
#include "pipeline/pipeline.h"

#include "core/numeric.h"
#include "pipeline/antenna_stats.h"
#include "radio/driver.h"

#include <string.h>

static uint64_t span_start(const bl_rx *rx, uint64_t span)
{
    return rx->origin + span * rx->n_span;
}

static void begin_span(bl_worker *w)
{
    const bl_rx *rx = w->thread.rx;
    const uint64_t from = span_start(rx, w->span);
    w->n_loaded = BL_MAX(w->n_loaded, from - rx->origin);
    bl_search_start(&w->search, from, from + rx->n_span, w->span == 0);
}

void bl_worker_start(bl_worker *w)
{
    w->span = (uint64_t)(w - w->thread.rx->workers);
    w->n_loaded = w->n_awaited = 0;
    w->ended = false;
    w->detail_held = false;
    memset(w->meters, 0, sizeof w->meters);
    begin_span(w);
}

/* Before the origin and after the input's end there is silence. */
static void load(bl_worker *w, uint64_t from, size_t n_samples, uint64_t head)
{
    const bl_rx *rx = w->thread.rx;
    const size_t n_real = from < rx->origin ? 0 : BL_MIN(n_samples, head - BL_MIN(head, from));
    const bool is_own =
        from >= rx->origin &&
        (from - rx->origin) / rx->n_span % rx->config.n_threads == (uint64_t)(w - rx->workers);
    bl_cf32 *to[BL_MAX_ANTENNAS];
    for (int a = 0; a < w->ring.samples.n_antennas; a++)
        to[a] = bl_samples_at(&w->ring.samples, a, from);
    if (rx->file && n_real)
        bl_radio_read_at(rx->file, rx->file_at + (from - rx->origin), to, n_real);
    for (int a = 0; a < w->ring.samples.n_antennas; a++) {
        if (!rx->file && rx->threaded)
            memcpy(to[a], bl_samples_at(&rx->samples, a, from), n_real * sizeof(bl_cf32));
        memset(to[a] + n_real, 0, (n_samples - n_real) * sizeof(bl_cf32));
        bl_level_meter of_another = {0};
        for (size_t i = 0; i < n_real; i += BL_CHUNK_SAMPLES)
            bl_level_meter_add(is_own ? &w->meters[a] : &of_another, bl_kernels_get(), to[a] + i,
                               BL_CHUNK_SAMPLES);
    }
}

/* Loads towards `wanted`, and returns whether it got anywhere. */
static bool load_more(bl_worker *w, uint64_t wanted)
{
    bl_rx *rx = w->thread.rx;
    const bool has_ended = rx->input_end != UINT64_MAX;
    w->n_awaited = wanted;
    const uint64_t head = rx->head, from = w->n_loaded;
    /* Few enough at a time that they are metered in the cache, and never across the edge of a span.
     */
    const uint64_t edge = from < rx->origin ? rx->origin
                                            : from + BL_BLOCK_SAMPLES / 2 -
                                                  (from - rx->origin) % (BL_BLOCK_SAMPLES / 2);
    const uint64_t to = BL_MIN(rx->file ? edge : BL_MIN(edge, wanted),
                               has_ended ? UINT64_MAX : head / BL_CHUNK_SAMPLES * BL_CHUNK_SAMPLES);
    if (to <= from)
        return false;
    w->n_awaited = UINT64_MAX;
    load(w, from, to - from, head);
    w->n_loaded = to;
    return true;
}

static void pass_on(bl_worker *w, bl_slot *slot, int kind)
{
    const bl_rx_stats *counts = &w->search.span.counts;
    slot->kind = kind;
    slot->n_triggers = counts->n_triggers;
    slot->n_detected = counts->n_detected;
    slot->n_headers_ok = counts->n_headers_ok;
    slot->n_headers_unsupported = counts->n_headers_unsupported;
    bl_ring_push(&w->slots);
    /* Each wake-up costs more than a short frame, and a recording's frames are in no hurry. */
    bl_rx *rx = w->thread.rx;
    if (!rx->file || kind != BL_SLOT_FRAME || w->detail_held || !bl_ring_claim(&w->slots))
        bl_wakeup_signal(&rx->output_thread.wakeup);
}

/* Any worker may be the one with the stream's first frame, until that has come out. */
static bl_frame_detail *place_for_detail(bl_worker *w)
{
    bl_rx *rx = w->thread.rx;
    if (rx->config.detail == BL_DETAIL_NONE || w->detail_held)
        return NULL;
    return rx->config.detail == BL_DETAIL_ALL || !rx->past_first || rx->wants_detail ? &w->detail
                                                                                     : NULL;
}

bool bl_worker_step(bl_stage_thread *self)
{
    bl_worker *w = (bl_worker *)self;
    bl_rx *rx = self->rx;
    const bool blocked = rx->config.detail == BL_DETAIL_ALL && w->detail_held;
    bl_slot *slot = w->ended || blocked ? NULL : bl_ring_claim(&w->slots);
    self->busy = !w->ended && !slot;
    if (!slot)
        return false;
    w->search.input_end = rx->input_end;
    w->search.detail = place_for_detail(w);
    const bl_search_status status = bl_search_step(&w->search, w->n_loaded, &slot->result);
    if (status == BL_SEARCH_FOUND) {
        w->detail_held = w->detail_held || slot->result.frame.detail;
        pass_on(w, slot, BL_SLOT_FRAME);
        return true;
    }
    /* The meters need all of the span, also what the search has skipped. */
    const uint64_t end = BL_MIN(span_start(rx, w->span + 1), w->search.input_end);
    const uint64_t wanted =
        status == BL_SEARCH_WAITS ? w->search.n_wanted : bl_round_up(end, BL_CHUNK_SAMPLES);
    if (wanted > w->n_loaded) {
        const uint64_t before = w->n_loaded;
        const bool is_shared = !rx->threaded && !rx->file;
        const uint64_t oldest =
            status == BL_SEARCH_WAITS ? bl_search_oldest(&w->search) : end - rx->origin;
        bl_growing_ring_hold(&w->ring, wanted + BL_BLOCK_SAMPLES - oldest,
                             is_shared ? rx->head : before);
        while (w->n_loaded < wanted && load_more(w, wanted))
            continue;
        if (!rx->file)
            bl_wakeup_signal(&rx->space_wakeup);
        return w->n_loaded != before;
    }
    w->ended = end == w->search.input_end;
    pass_on(w, slot, w->ended ? BL_SLOT_STREAM_END : BL_SLOT_SPAN_END);
    w->span += (uint64_t)rx->config.n_threads;
    begin_span(w);
    bl_wakeup_signal(&rx->space_wakeup);
    return true;
}

void bl_read_meters(bl_rx *rx)
{
    for (int a = 0; a < rx->config.n_antennas; a++) {
        bl_level_meter all = {0};
        for (const bl_worker *w = rx->workers; w < rx->workers + rx->config.n_threads; w++) {
            all.sum += w->meters[a].sum;
            all.energy += w->meters[a].energy;
            all.n_clipped += w->meters[a].n_clipped;
            all.n_invalid += w->meters[a].n_invalid;
        }
        rx->stats.antennas[a] = bl_level_meter_read(&all, (double)BL_MAX(rx->stats.n_samples, 1));
    }
}
