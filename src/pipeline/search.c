#include "pipeline/search.h"

#include "array/equalizer.h"
#include "core/numeric.h"

#include <string.h>

/*
 * A span usually begins inside a frame, which can look like an interferer. So that much may pass
 * before the conditioner is asked, if the plain samples then give a good frame. A slow link cannot
 * wait so long.
 */
enum { PATIENCE_SAMPLES = 1 << 15 };
static const double min_patient_rate_hz = 4e6;

/* After a frame that one antenna heard so well, that antenna alone looks for the next. Empirical.
 */
static const double strong_sinr_db = 20;

static const bl_view orders[2][5] = {
    {BL_VIEW_PLAIN, BL_VIEW_HELD, BL_VIEW_CORRECTED, BL_VIEW_WHITENED, BL_VIEW_NONE},
    {BL_VIEW_HELD, BL_VIEW_PLAIN, BL_VIEW_CORRECTED, BL_VIEW_WHITENED, BL_VIEW_NONE}};

static uint64_t whole_chunks(uint64_t index)
{
    return bl_round_up(index, BL_CHUNK_SAMPLES);
}

size_t bl_search_n_behind(const bl_extent *e)
{
    return whole_chunks(3 * e->n_behind +
                        (e->n_search ? BL_CONDITIONER_BEHIND + 2 * BL_MAX_SKEW_SAMPLES : 0));
}

size_t bl_search_n_held(const bl_extent *e)
{
    return bl_search_n_behind(e) +
           whole_chunks(PATIENCE_SAMPLES + 3 * e->n_ahead + e->n_longest + 4 * BL_CHUNK_SAMPLES);
}

bool bl_search_open(bl_search *s, bl_arena *arena, const bl_waveform *waveform, const void *format,
                    const bl_rx_config *config, bool whitens, const bl_samples *samples,
                    bl_error *error)
{
    s->waveform = waveform;
    s->extent = waveform->extent(format);
    s->samples = samples;
    s->finder = waveform->finder_create(arena, format, config);
    s->decoder = waveform->decoder_create(arena, format, config);
    if (waveform->decoder_share && !arena->failed)
        waveform->decoder_share(s->decoder, arena, s->finder);
    for (int i = 0; i < BL_COUNT(s->aggregates) && s->extent.n_aggregate_bytes; i++)
        s->aggregates[i] = BL_NEW(arena, uint8_t, s->extent.n_aggregate_bytes);
    s->max_patience = config->rate_hz < min_patient_rate_hz ? 0 : PATIENCE_SAMPLES;
    /* Beams and bearings need the antennas' own phases. */
    s->conditions = waveform->finder_seek && !bl_combiner_needs_geometry(config->combiner);
    if (!s->conditions)
        return bl_arena_check(arena, error);
    s->second_finder = waveform->finder_create(arena, format, config);
    s->lone_config = *config;
    s->lone_config.n_antennas = 1;
    if (config->n_antennas > 1 && !config->profile.dense_pilots && !config->profile.scheme)
        s->lone_finder = waveform->finder_create(arena, format, &s->lone_config);
    whitens &= bl_combiner_rule_of(config->combiner)->nulls_interference;
    return bl_conditioner_open(&s->conditioner, arena, config->n_antennas,
                               whitens ? s->extent.n_spare : 0, BL_MAX(s->extent.n_spare, 8),
                               bl_search_n_held(&s->extent), error);
}

void bl_search_close(bl_search *s)
{
    bl_conditioner_close(&s->conditioner);
}

void bl_search_start(bl_search *s, uint64_t from, uint64_t to, bool is_first)
{
    memset(&s->span, 0, sizeof s->span);
    s->span.position = from;
    s->span.to = to;
    s->span.view = BL_VIEW_PLAIN;
    s->span.patient = s->max_patience && !is_first;
    s->span.doubts_all = !s->span.patient;
    s->waveform->finder_start(s->finder, from);
    bl_conditioner_forget(&s->conditioner);
}

uint64_t bl_search_oldest(const bl_search *s)
{
    return BL_MIN(s->span.doubted_from ? s->span.doubted_from : s->span.position, s->span.to) -
           bl_search_n_behind(&s->extent);
}

bl_sighting bl_sighting_of(const bl_result *r)
{
    const bl_packet *p = &r->frame.packet;
    const bool ok = r->frame.status == BL_FRAME_OK;
    const bool aggregated = r->frame.mode.aggregated;
    const uint64_t checksum =
        ok && !aggregated ? bl_get_le(r->data + p->n_bytes, BL_CRC32_BYTES) : 0;
    return (bl_sighting){r->start, r->frame.n_samples, *p, (uint32_t)checksum, ok, r->frame.mode};
}

/* Makes a view ready for use on the samples from `from` to `to`. Returns false if it has nothing
 * new to show. */
static bool prepare(bl_search *s, bl_view view, uint64_t from, uint64_t to, bool is_frame)
{
    if (view == BL_VIEW_CORRECTED)
        return bl_conditioner_find_faults(&s->conditioner, s->samples, from, to, is_frame);
    if (view == BL_VIEW_WHITENED)
        return bl_conditioner_whiten(&s->conditioner, s->samples, from, to);
    return view == BL_VIEW_PLAIN || s->span.holds;
}

static const bl_whitening *whitening_of(const bl_search *s, bl_view view)
{
    const bl_whitening *filter = &s->conditioner.current.whitening;
    return view > BL_VIEW_PLAIN && filter->n_taps ? filter : NULL;
}

static const bl_samples *samples_of(bl_search *s, bl_view view, uint64_t position, uint64_t to)
{
    return view <= BL_VIEW_PLAIN
               ? s->samples
               : bl_conditioner_view(&s->conditioner, s->samples, position - s->extent.n_behind,
                                     bl_round_up(to, BL_CONDITIONER_STEP));
}

static void set_conditioning(bl_search *s, const bl_conditioning *conditioning)
{
    s->conditioner.current = *conditioning;
    bl_conditioner_forget(&s->conditioner);
}

static void decode(bl_search *s, bl_job *job, bl_view view, bl_result *result)
{
    bl_frame *frame = &result->frame;
    const bool is_whole =
        s->input_end == UINT64_MAX || job->end <= whole_chunks(s->input_end + s->extent.n_ahead);
    job->whitening = whitening_of(s, view);
    result->start = job->start;
    *frame = job->frame;
    frame->mode.n_streams = BL_MAX(frame->mode.n_streams, 1);
    frame->delay_samples = frame->clock_ppm = frame->sinr_db = frame->antenna_sinr_db =
        frame->effective_sinr_db = NAN;
    frame->n_whitening_taps = job->whitening ? job->whitening->n_taps : 0;
    frame->corrections = view <= BL_VIEW_PLAIN ? 0 : s->conditioner.current.corrections;
    uint8_t *roomy = s->aggregates[result == &s->second];
    if (is_whole && frame->status != BL_FRAME_SKIPPED)
        s->waveform->decode(s->decoder, samples_of(s, view, job->start, job->end), job, frame,
                            roomy ? roomy : result->data);
    if (roomy && frame->packet.data && !frame->mode.aggregated)
        frame->packet.data = memcpy(result->data, roomy, frame->packet.n_bytes + BL_CRC32_BYTES);
    if (frame->status == BL_FRAME_BAD_CRC && job->start + frame->n_samples > s->input_end)
        frame->status = BL_FRAME_CUT_OFF;
}

static void describe(const bl_search *s, bl_frame *frame)
{
    if (!s->detail || !frame->packet.data || isnan(frame->sinr_db))
        return;
    s->waveform->describe(s->decoder, frame, s->detail);
    frame->detail = s->detail;
}

/* How far a second attempt at the job reads, with skew. */
static uint64_t second_end(const bl_search *s)
{
    const bl_job *job = &s->span.job;
    return whole_chunks(BL_MAX(job->end + BL_MAX_SKEW_SAMPLES + BL_START_TOLERANCE,
                               job->start + s->extent.n_search));
}

static void adopt_second(bl_search *s, bl_result *result)
{
    uint8_t *spare = s->aggregates[0];
    s->aggregates[0] = s->aggregates[1];
    s->aggregates[1] = spare;
    *result = s->second;
    if (!result->frame.mode.aggregated)
        result->frame.packet.data = result->data;
    describe(s, &result->frame);
}

/* Finds the job's frame anew in a view. It replaces the result if it is good, and then returns
 * true, or if more of its subframes are. */
static bool decode_again(bl_search *s, bl_view view, bl_job *again, bl_result *result)
{
    const bl_job *job = &s->span.job;
    const bl_conditioning *c = &s->conditioner.current;
    const bool has_skew = s->span.holds ? (s->kept.corrections | c->corrections) & BL_CORRECTED_SKEW
                                        : c->corrections & BL_CORRECTED_SKEW;
    const uint64_t reach = BL_START_TOLERANCE + (has_skew ? BL_MAX_SKEW_SAMPLES : 0);
    const uint64_t from = job->start - reach, to = from + s->extent.n_search;
    const bl_samples *samples = samples_of(s, view, from, to);
    s->waveform->finder_start(s->second_finder, from);
    s->waveform->finder_seek(s->second_finder, from, (bl_seek){.whitened = whitening_of(s, view)});
    for (bl_rx_stats uncounted = {0};
         s->waveform->find(s->second_finder, samples, to, again, &uncounted);) {
        if (bl_samples_apart(again->start, job->start) > reach || again->end > second_end(s))
            continue;
        decode(s, again, view, &s->second);
        const bool ok = s->second.frame.status == BL_FRAME_OK;
        if (ok || bl_aggregate_count_good(s->waveform, &s->second.frame) >
                      bl_aggregate_count_good(s->waveform, &result->frame))
            adopt_second(s, result);
        if (ok)
            return true;
    }
    return false;
}

/* Replaces the job and its result if another view decodes it. */
static void try_other_views(bl_search *s, bl_result *result)
{
    bl_job *job = &s->span.job, again;
    const bl_view first = BL_MIN(s->span.view, BL_VIEW_HELD);
    s->kept = s->conditioner.current;
    for (const bl_view *view = orders[0]; *view != BL_VIEW_NONE; view++) {
        if (*view == first ||
            !prepare(s, *view, job->start, job->start + job->frame.n_samples, true) ||
            !decode_again(s, *view, &again, result))
            continue;
        *job = again;
        s->span.view = *view;
        /* The rest of the block is searched again, since the finder's view has changed under it. */
        s->span.position = BL_MAX(s->span.position + 1, job->start + s->extent.n_lead);
        s->span.in_block = s->span.brief = false;
        return;
    }
    set_conditioning(s, &s->kept);
}

static void learn_from_good_frame(bl_search *s, const bl_frame *frame)
{
    const bl_job *job = &s->span.job;
    bl_conditioning *c = &s->conditioner.current;
    const uint64_t alone_until = s->waveform->alone_until(s->decoder, job);

    s->span.skip_to = alone_until;
    s->span.explained_until = job->start + frame->n_samples;
    s->span.patient = false;
    s->span.doubted_from = 0;
    s->span.prefers_held = s->span.view > BL_VIEW_PLAIN;
    s->span.is_strong =
        s->lone_finder && !s->span.prefers_held && frame->antenna_sinr_db > strong_sinr_db;
    s->span.holds |= s->span.prefers_held;
    if (s->span.prefers_held && c->faults.n_steps) { /* those were this frame's own */
        c->faults.n_steps = 0;
        c->corrections &= ~(unsigned)BL_CORRECTED_GAIN_STEP;
        s->span.holds = s->span.prefers_held = c->corrections || c->whitening.n_taps;
        bl_conditioner_forget(&s->conditioner);
    }
}

/* The plain samples have not explained what was in doubt, so go back to it. */
static void lose_patience(bl_search *s)
{
    s->span.patient = false;
    if (!s->span.has_doubted)
        s->span.doubted_from = 0;
    if (!s->span.doubted_from)
        return;
    s->span.position = s->span.doubted_from;
    s->span.counts = s->span.counts_before_doubt;
    s->span.doubted_from = 0;
    s->span.in_block = s->span.has_job = false;
    s->waveform->finder_start(s->finder, s->span.position);
}

/* Antennas that lie far apart in time each give the frame. Finds that skew, so that they are
 * combined from now on. */
static bool is_echo_of_skew(bl_search *s, const bl_sighting *now)
{
    const bl_job *job = &s->span.job;
    const bl_sighting *seen = &s->span.latest;
    if (!s->conditions || s->span.view > BL_VIEW_PLAIN || s->samples->n_antennas == 1 ||
        !bl_have_one_payload(seen, now) ||
        bl_samples_apart(seen->start, now->start) > BL_MAX_SKEW_SAMPLES + BL_START_TOLERANCE)
        return false;
    prepare(s, BL_VIEW_CORRECTED, job->start, job->start + job->frame.n_samples, false);
    s->span.holds = s->span.prefers_held = s->conditioner.current.corrections & BL_CORRECTED_SKEW;
    return s->span.holds;
}

static bool await(bl_search *s, uint64_t n_ready, uint64_t index)
{
    const uint64_t last = s->input_end == UINT64_MAX
                              ? UINT64_MAX
                              : s->input_end + 3 * s->extent.n_ahead + BL_CHUNK_SAMPLES;
    s->n_wanted = whole_chunks(BL_MIN(index, last));
    return s->n_wanted > n_ready;
}

static void uncount(bl_search *s)
{
    s->span.counts.n_detected -= s->span.counts.n_detected > 0;
    s->span.counts.n_headers_ok--;
}

/* Returns BL_SEARCH_DONE if the job gave nothing new. */
static bl_search_status work_on_job(bl_search *s, uint64_t n_ready, bl_result *result)
{
    const bool is_suspect = bl_is_in_training(&s->span.latest, s->span.job.start);
    if (!s->span.job_is_decoded) {
        if (await(s, n_ready, s->span.job.end))
            return BL_SEARCH_WAITS;
        /* If it fails, the span starts over. */
        s->span.job.skips_retries =
            is_suspect || (s->span.patient && s->span.has_doubted && s->span.doubted_from);
        decode(s, &s->span.job, s->span.view, result);
        describe(s, &result->frame);
        s->span.job_is_decoded = true;
    }
    if (is_suspect && result->frame.status != BL_FRAME_OK && !result->frame.mode.ht) {
        s->span.has_job = false;
        uncount(s);
        return BL_SEARCH_DONE;
    }
    if (s->conditions && result->frame.status != BL_FRAME_OK) {
        lose_patience(s);
        s->span.prefers_held |= !s->span.has_job;
        if (!s->span.has_job)
            return BL_SEARCH_DONE;
    }
    /* A damaged HT-SIG may be whole in another view. */
    if (s->conditions && (result->frame.status == BL_FRAME_BAD_CRC ||
                          result->frame.skip_reason == BL_SKIP_OTHER_HT)) {
        if (await(s, n_ready, second_end(s)))
            return BL_SEARCH_WAITS;
        try_other_views(s, result);
    }
    s->span.has_job = false;
    const bl_sighting now = bl_sighting_of(result);
    if (now.ok && s->conditions)
        learn_from_good_frame(s, &result->frame);
    else if (now.ok && s->waveform->alone_until)
        s->span.skip_to = s->waveform->alone_until(s->decoder, &s->span.job);
    else if (now.ok && s->waveform->finder_confirm)
        s->waveform->finder_confirm(s->finder);
    if (is_echo_of_skew(s, &now) || bl_is_seen_again(&s->span.latest, &now)) {
        uncount(s);
        return BL_SEARCH_DONE;
    }
    s->span.latest = now;
    s->span.latest_header = s->span.job.frame.packet;
    if (result->frame.mode.aggregated && result->frame.packet.data) {
        bl_aggregate_start(&s->span.aggregate, s->waveform, &result->frame);
        bl_aggregate_take(&s->span.aggregate, &result->frame, result->data);
    }
    return BL_SEARCH_FOUND;
}

static void *finder_of(const bl_search *s)
{
    return s->span.view == BL_VIEW_LONE ? s->lone_finder : s->finder;
}

static void begin_lone_attempt(bl_search *s)
{
    enum { N_COMPARED = 512 };
    const int a = bl_loudest_antenna(s->samples, s->span.position, N_COMPARED);
    s->lone_samples = (bl_samples){{s->samples->antennas[a]}, 1, s->samples->capacity};
    s->span.view = BL_VIEW_LONE;
    s->waveform->finder_start(s->lone_finder, s->span.position);
    s->waveform->finder_seek(s->lone_finder, s->span.position, (bl_seek){.brief = true});
}

static bool find(bl_search *s)
{
    const bl_samples *samples =
        s->span.view == BL_VIEW_LONE
            ? &s->lone_samples
            : samples_of(s, s->span.view, s->span.position, s->span.horizon);
    return s->waveform->find(finder_of(s), samples, s->span.horizon, &s->span.job, &s->span.counts);
}

/* Starts the block's next attempt that has anything to show. Returns false if there is none. */
static bool begin_attempt(bl_search *s)
{
    const uint64_t from = s->span.position, to = s->span.horizon;
    for (bl_view view; (view = orders[s->span.prefers_held][s->span.attempt++]) != BL_VIEW_NONE;) {
        /* Only the plain samples can tell whether there is anything to null. */
        if (view != BL_VIEW_PLAIN && s->span.attempt > 1 && !s->span.block_is_doubted)
            return false;
        if (view == BL_VIEW_CORRECTED && s->span.holds &&
            bl_conditioner_still_fits(&s->conditioner, from, to))
            return false;
        const bool shows = prepare(s, view, from, to, false);
        if (view >= BL_VIEW_CORRECTED) {
            s->span.holds =
                shows || (view == BL_VIEW_WHITENED && s->conditioner.current.corrections);
            s->conditioner.current.whitening.n_taps *= shows;
        }
        if (!shows)
            continue;
        s->span.view = view;
        s->waveform->finder_seek(s->finder, from, (bl_seek){whitening_of(s, view), s->span.brief});
        return true;
    }
    return false;
}

/* Skew and offsets hide an interferer's coherence, so the plain samples cannot rule one out. */
static bool is_doubted(const bl_search *s)
{
    const unsigned hiding = BL_CORRECTED_SKEW | BL_CORRECTED_OFFSET;
    return s->waveform->finder_doubts(s->finder) || s->span.doubts_all ||
           (s->span.holds && s->conditioner.current.corrections & hiding);
}

static void end_patience(bl_search *s)
{
    const uint64_t from = s->span.doubted_from;
    s->span.doubts_all = !s->span.has_doubted &&
                         prepare(s, BL_VIEW_CORRECTED, from, from + s->extent.n_search, false);
    s->span.has_doubted |= s->span.doubts_all;
    lose_patience(s);
}

/* After an attempt has found all that it can. */
static void end_attempt(bl_search *s)
{
    const uint64_t reached = s->waveform->finder_position(finder_of(s));
    const bool is_open = !s->span.block_has_frame && reached > s->span.explained_until;
    s->span.in_block = false;
    if (s->span.brief && !s->span.block_has_frame) {
        /* The longer look counts whatever this one met. */
        s->span.counts = s->span.counts_before_brief;
        s->waveform->finder_start(s->finder, s->span.position);
        s->span.brief = false;
        return;
    }
    if (s->conditions && is_open && s->samples->n_antennas > 1) {
        s->span.block_is_doubted |= s->span.view == BL_VIEW_PLAIN && is_doubted(s);
        s->span.has_doubted |= s->span.block_is_doubted;
        if (s->span.patient && !s->span.doubted_from) {
            s->span.doubted_from = s->span.position;
            s->span.counts_before_doubt = s->span.counts;
        }
        if (!s->span.patient && (s->span.in_block = begin_attempt(s)))
            return;
    }
    s->span.doubts_all = false;
    /* What began before the payload hides in the training, so that much is always searched. */
    s->span.brief =
        s->span.skip_to > reached && reached >= s->span.latest.start + s->extent.n_known / 2;
    s->span.position = s->span.brief ? s->span.skip_to : reached;
    if (s->span.doubted_from && (reached > s->span.doubted_from + s->max_patience ||
                                 reached >= BL_MIN(s->span.to, s->input_end)))
        end_patience(s);
}

static bool begin_block(bl_search *s, uint64_t n_ready)
{
    const bool seeks = s->waveform->finder_seek != NULL;
    const uint64_t horizon =
        seeks ? s->span.position + s->extent.n_search
              : BL_MAX(s->span.position + s->extent.n_ahead, s->span.horizon + 1);
    if (await(s, n_ready, horizon))
        return false;
    s->span.horizon = seeks ? horizon : whole_chunks(horizon);
    s->span.in_block = true;
    s->span.block_has_frame = s->span.block_is_doubted = false;
    s->span.attempt = 0;
    if (s->span.brief)
        s->span.counts_before_brief = s->span.counts;
    if (seeks && s->span.brief && s->span.is_strong)
        begin_lone_attempt(s);
    else if (seeks)
        begin_attempt(s);
    return true;
}

/* Each finder knows only its own frames. */
static bool is_latest(const bl_search *s)
{
    const bl_sighting *latest = &s->span.latest;
    return latest->ok && bl_samples_apart(latest->start, s->span.job.start) < BL_START_TOLERANCE &&
           bl_have_one_header(&s->span.latest_header, &s->span.job.frame.packet);
}

bl_search_status bl_search_step(bl_search *s, uint64_t n_ready, bl_result *result)
{
    if (s->span.aggregate.has_next) {
        result->start = s->span.latest.start;
        bl_aggregate_take(&s->span.aggregate, &result->frame, result->data);
        return BL_SEARCH_FOUND;
    }
    for (;;) {
        if (s->span.has_job) {
            const bl_search_status status = work_on_job(s, n_ready, result);
            if (status != BL_SEARCH_DONE)
                return status;
        } else if (!s->span.in_block) {
            if (s->span.position >= BL_MIN(s->span.to, s->input_end))
                return BL_SEARCH_DONE;
            if (!begin_block(s, n_ready))
                return BL_SEARCH_WAITS;
        } else if (!find(s)) {
            end_attempt(s);
        } else {
            s->span.block_has_frame = true;
            s->span.has_job = s->span.job.start < s->span.to && !is_latest(s);
            s->span.job_is_decoded = false;
            if (!s->span.has_job)
                uncount(s);
        }
    }
}
