/* One step of each stage: sync, decode and output. pipeline.h draws them. */
#include "pipeline/pipeline.h"

#include "core/numeric.h"
#include "pipeline/antenna_stats.h"

/* Few enough that the search finds them still in the cache. */
enum { MAX_CHUNKS_PER_STEP = 16 };

static bool sanitize(bl_rx *rx)
{
    const bl_kernels *kernels = bl_kernels_get();
    const uint64_t n_ready = (atomic_load(&rx->head) - rx->sync.n_sanitized) / BL_CHUNK_SAMPLES;
    const int n_chunks = (int)BL_MIN(n_ready, MAX_CHUNKS_PER_STEP);
    for (int a = 0; a < rx->samples.n_antennas; a++) {
        bl_cf32 *x = bl_samples_at(&rx->samples, a, rx->sync.n_sanitized);
        for (int i = 0; i < n_chunks; i++, x += BL_CHUNK_SAMPLES)
            bl_level_meter_add(&rx->sync.meters[a], kernels, x, BL_CHUNK_SAMPLES);
    }
    rx->sync.n_sanitized += (uint64_t)n_chunks * BL_CHUNK_SAMPLES;
    return n_chunks > 0;
}

void bl_sync_read_meters(bl_rx *rx)
{
    const double n = (double)BL_MAX(rx->stats.n_samples, 1);
    for (int a = 0; a < rx->samples.n_antennas; a++)
        rx->stats.antennas[a] = bl_level_meter_read(&rx->sync.meters[a], n);
}

static void pass_gaps(bl_rx *rx, uint64_t index)
{
    for (const bl_gap *gap; (gap = bl_ring_peek(&rx->gaps)) && gap->index <= index;) {
        rx->sync.n_lost = gap->n_lost;
        bl_ring_pop(&rx->gaps);
    }
}

static bool find_job(bl_rx *rx)
{
    /* A frame's start is known to a few samples, and one that follows a gap belongs after it. */
    enum { START_TOLERANCE = 64 };
    bl_job *job = &rx->sync.job;
    if (!rx->waveform->find(rx->sync.finder, &rx->samples, rx->sync.n_sanitized, job, &rx->stats)) {
        pass_gaps(rx, rx->waveform->finder_position(rx->sync.finder) - rx->extent.n_behind);
        return false;
    }
    /* So does one whose lead the gap took: its start is counted back from later samples. */
    pass_gaps(rx, job->start + BL_MAX(rx->extent.n_lead, START_TOLERANCE));
    job->frame.sample = BL_MAX(job->start + rx->sync.n_lost, rx->origin) - rx->origin;
    return true;
}

static bool submit_job(bl_rx *rx, bool no_more_samples)
{
    const bl_job *job = &rx->sync.job;
    const bool whole = job->end <= rx->sync.n_sanitized;
    bl_worker *worker = &rx->workers[rx->sync.n_jobs % rx->config.n_threads];
    bl_work *work = whole || no_more_samples ? bl_ring_claim(&worker->jobs) : NULL;
    if (!work)
        return false;
    /* Chosen here, since any decoder may be the first to finish. */
    const bool is_first = !rx->sync.past_first && job->frame.status != BL_FRAME_SKIPPED;
    rx->sync.past_first |= is_first;
    *work = (bl_work){*job, whole, job->start + job->frame.n_samples > atomic_load(&rx->input_end),
                      is_first};
    bl_ring_push(&worker->jobs);
    bl_wakeup_signal(&worker->thread.wakeup);
    rx->sync.n_jobs++;
    return true;
}

static void release_samples(bl_rx *rx)
{
    uint64_t oldest = rx->waveform->finder_position(rx->sync.finder);
    for (int i = 0; i < rx->config.n_threads; i++) {
        const bl_work *work = bl_ring_peek(&rx->workers[i].jobs);
        if (work)
            oldest = BL_MIN(oldest, work->job.start);
    }
    /* Twice, because a later job may start that much before an earlier one, and read before that.
     */
    const uint64_t tail = oldest - BL_MIN(oldest, 2 * rx->extent.n_behind);
    if (tail > atomic_load(&rx->tail)) {
        atomic_store(&rx->tail, tail);
        bl_wakeup_signal(&rx->space_wakeup);
    }
}

bool bl_sync_step(bl_stage_thread *self)
{
    bl_rx *rx = self->rx;
    const bool input_done = atomic_load(&self->upstream_done);
    const bool waiting_for_decoder = rx->sync.has_job && rx->sync.job.end <= rx->sync.n_sanitized;
    bool progress = !waiting_for_decoder && sanitize(rx);
    const bool no_more_samples =
        input_done && atomic_load(&rx->head) - rx->sync.n_sanitized < BL_CHUNK_SAMPLES;
    while ((rx->sync.has_job = rx->sync.has_job || find_job(rx)) &&
           submit_job(rx, no_more_samples)) {
        rx->sync.has_job = false;
        progress = true;
    }
    release_samples(rx);
    BL_SHOW_STATS(rx, n_triggers, n_frames_ok);
    self->busy = rx->sync.has_job;
    return progress;
}

static void add_detail(bl_rx *rx, bl_worker *worker, bl_frame *frame, bool is_first)
{
    if (atomic_load(&worker->detail_held) || (rx->config.detail == BL_DETAIL_SOME && !is_first &&
                                              !atomic_exchange(&rx->wants_detail, false)))
        return;
    rx->waveform->describe(worker->decoder, frame, &worker->detail);
    frame->detail = &worker->detail;
    atomic_store(&worker->detail_held, true);
}

bool bl_decode_step(bl_stage_thread *self)
{
    bl_worker *worker = (bl_worker *)self;
    bl_rx *rx = self->rx;
    const bl_work *work = bl_ring_peek(&worker->jobs);
    const bool blocked = rx->config.detail == BL_DETAIL_ALL && atomic_load(&worker->detail_held);
    bl_result *result = work && !blocked ? bl_ring_claim(&worker->results) : NULL;
    self->busy = work != NULL;
    if (!result)
        return false;
    bl_frame *frame = &result->frame;
    *frame = work->job.frame;
    frame->delay_samples = frame->clock_ppm = frame->sinr_db = frame->antenna_sinr_db = NAN;
    if (work->whole && frame->status != BL_FRAME_SKIPPED)
        rx->waveform->decode(worker->decoder, &rx->samples, &work->job, frame, result->data);
    if (work->cut_off && frame->status == BL_FRAME_BAD_CRC)
        frame->status = BL_FRAME_CUT_OFF;
    if (rx->config.detail && frame->packet.data && !isnan(frame->sinr_db))
        add_detail(rx, worker, frame, work->is_first);
    bl_ring_push(&worker->results);
    bl_ring_pop(&worker->jobs);
    bl_wakeup_signal(&rx->output_thread.wakeup);
    bl_wakeup_signal(&rx->sync_thread.wakeup);
    return true;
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

bool bl_output_step(bl_stage_thread *self)
{
    bl_rx *rx = self->rx;
    bl_worker *worker = &rx->workers[rx->n_output % rx->config.n_threads];
    const bl_result *result = bl_ring_peek(&worker->results);
    if (!result)
        return false;
    const bl_frame *frame = &result->frame;
    count_frame(&rx->stats, frame);
    BL_SHOW_STATS(rx, n_frames_ok, antennas);
    if (rx->config.on_frame)
        rx->config.on_frame(rx->config.context, frame);
    if (frame->detail)
        atomic_store(&worker->detail_held, false);
    bl_ring_pop(&worker->results);
    if (bl_ring_fill(&worker->jobs))
        bl_wakeup_signal(&worker->thread.wakeup);
    rx->n_output++;
    return true;
}
