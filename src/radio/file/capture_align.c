/* Which of a stream's samples are read, and the stretch that several antennas' files share. */
#include "radio/file/capture.h"

#include "core/error.h"
#include "core/numeric.h"

void bl_capture_extend(bl_capture_stream *s, bl_byte_range range)
{
    bl_byte_range *last = s->extents + s->n_extents - (s->n_extents > 0);
    if (s->n_extents && last->at + last->n_bytes == range.at)
        last->n_bytes += range.n_bytes;
    else
        s->extents[s->n_extents++] = range;
}

void bl_capture_crop(bl_capture_stream *s, uint64_t first, uint64_t n_samples)
{
    const uint64_t sample_bytes = 2ull * s->meta.encoding.n_bytes * s->meta.n_channels;
    uint64_t n_before = first * sample_bytes, n_wanted = n_samples * sample_bytes;
    for (bl_byte_range *e = s->extents; e < s->extents + s->n_extents; e++) {
        const uint64_t n_passed = BL_MIN(n_before, e->n_bytes);
        *e = (bl_byte_range){e->at + n_passed, BL_MIN(e->n_bytes - n_passed, n_wanted)};
        n_before -= n_passed;
        n_wanted -= e->n_bytes;
    }
    s->n_samples = n_samples;
}

/* How many samples after `a` that `b` starts. */
static double lateness(const bl_sigmf *a, const bl_sigmf *b)
{
    return a->origin.kind == BL_ORIGIN_INDEX
               ? (double)(int64_t)(b->origin.index - a->origin.index)
               : round(bl_pmt_time_between(a->origin.time, b->origin.time) * a->rate_hz);
}

/* Drops the gaps within the first n_early samples' time, and returns how many the file has there.
 */
static uint64_t pass_time(bl_sigmf *meta, uint64_t n_early)
{
    uint64_t first = n_early;
    while (meta->n_gaps && meta->gaps->index < first) {
        const uint64_t n_passed = BL_MIN(meta->gaps->n_lost, first - meta->gaps->index);
        first -= n_passed;
        meta->gaps->n_lost -= n_passed;
        if (!meta->gaps->n_lost) {
            meta->gaps++;
            meta->n_gaps--;
        }
    }
    for (size_t i = 0; i < meta->n_gaps; i++)
        meta->gaps[i].index -= first;
    return first;
}

static bool crop_all(bl_capture *c, const bl_capture_stream *latest, bl_error *error)
{
    uint64_t firsts[BL_MAX_ANTENNAS], n_shared = UINT64_MAX;
    double most_early = 0;
    for (int i = 0; i < c->n_streams; i++) {
        bl_capture_stream *s = &c->streams[i];
        const double n_early = BL_CLAMP(lateness(&s->meta, &latest->meta), 0, 0x1p62);
        firsts[i] = pass_time(&s->meta, (uint64_t)n_early);
        if (firsts[i] >= s->n_samples)
            return bl_fail_as(FORMAT, error, "%s starts %.0f samples after %s, %s",
                              latest->file.name, n_early, s->file.name,
                              s->file.regular ? "which has ended by then" : "which is a pipe");
        n_shared = BL_MIN(n_shared, s->n_samples - firsts[i]);
        most_early = BL_MAX(most_early, n_early);
    }
    for (int i = 0; i < c->n_streams; i++) {
        bl_capture_stream *s = &c->streams[i];
        if (!s->n_extents) {
            s->extents = BL_NEW(c->device->arena, bl_byte_range, 1);
            if (!bl_arena_check(c->device->arena, error))
                return false;
            bl_capture_extend(s, (bl_byte_range){0, s->file.n_bytes});
        }
        bl_capture_crop(s, firsts[i], n_shared);
        while (s->meta.n_gaps && s->meta.gaps[s->meta.n_gaps - 1].index >= n_shared)
            s->meta.n_gaps--;
        s->meta.dates = latest->meta.dates;
        s->meta.n_dates = latest->meta.n_dates;
    }
    bl_capture_note(c,
                    "The antennas' files start up to %.0f samples apart; the %ju that they share "
                    "are read.",
                    most_early, (uintmax_t)n_shared);
    return true;
}

bool bl_capture_align(bl_capture *c, bl_error *error)
{
    const bl_capture_stream *first = c->streams, *latest = first;
    bool apart = false;
    for (const bl_capture_stream *s = first + 1; s < first + c->n_streams; s++) {
        const bl_origin *a = &first->meta.origin, *b = &s->meta.origin;
        if (a->kind != b->kind && (a->index || b->index))
            bl_capture_note(c, "Only some antennas' files say at which index they start; all are "
                               "taken to start together.");
        if (!a->kind || a->kind != b->kind || s->meta.rate_hz != first->meta.rate_hz)
            return true;
        const double n_late = lateness(&latest->meta, &s->meta);
        apart |= n_late != 0;
        latest = n_late > 0 ? s : latest;
    }
    return !apart || crop_all(c, latest, error);
}
