/* Receiving from recordings and pipes. */
#include "radio/driver.h"

#include "core/error.h"
#include "core/numeric.h"
#include "radio/file/capture.h"

#include <errno.h>
#include <poll.h>
#include <string.h>
#include <unistd.h>

enum { BUFFER_SAMPLES = 8192, HEAD_BYTES = 512 };

/* A stream, and how far it has been read. */
typedef struct {
    bl_capture_stream *stream;
    const char *name;
    bool ended;
    size_t sample_bytes; /* over all its channels */
    uint8_t *buffer;
    size_t n_buffered;
    size_t extent;
    uint64_t n_extent_bytes_read;
} source;

typedef struct {
    bl_capture capture;
    source sources[BL_MAX_ANTENNAS];
    int n_sources;
    uint64_t n_read;
    size_t n_gaps_passed;
} reader;

int bl_file_list(char *where, char **paths, bl_error *error)
{
    const char *separator = access(where, F_OK) == 0 ? "" : ",";
    int count = 0;
    for (char *path; (path = strsep(&where, separator)); paths[count++] = path) {
        if (!*path || count == BL_MAX_ANTENNAS) {
            bl_error_set(error, "file: takes 1 to %d paths, none of them empty", BL_MAX_ANTENNAS);
            return -1;
        }
    }
    return count;
}

static bool is_bare(const bl_capture_stream *stream)
{
    return !stream->n_extents;
}

static bool open_source(bl_device *device, source *s, bl_capture_stream *stream, bl_error *error)
{
    const bl_span *file = &stream->file;
    *s = (source){.stream = stream,
                  .name = file->name,
                  .sample_bytes =
                      2 * (size_t)stream->meta.encoding.n_bytes * stream->meta.n_channels};
    if (file->regular && file->n_bytes == 0)
        return bl_fail_as(FORMAT, error, "%s is empty", s->name);
    if (file->regular && !stream->n_samples)
        return bl_fail_as(FORMAT, error, "%s is truncated: it holds less than one sample", s->name);
    s->buffer = BL_NEW(device->arena, uint8_t, BUFFER_SAMPLES * s->sample_bytes);
    const size_t n_head = is_bare(stream) ? BL_MIN(file->n_bytes, HEAD_BYTES) : 0;
    return bl_arena_check(device->arena, error) &&
           bl_span_read(file, 0, s->buffer, n_head, error) &&
           bl_capture_check_raw(s->name, s->buffer, n_head, error);
}

static bool check_alike(const bl_capture_stream *a, const bl_capture_stream *b, bl_error *error)
{
    if (a->meta.rate_hz != b->meta.rate_hz)
        return bl_fail_as(FORMAT, error, "%s and %s differ in sample rate", a->file.name,
                          b->file.name);
    if (a->file.regular && b->file.regular && a->n_samples != b->n_samples)
        return bl_fail_as(
            FORMAT, error, "the antennas' files differ in length: %s has %ju samples, %s has %ju",
            a->file.name, (uintmax_t)a->n_samples, b->file.name, (uintmax_t)b->n_samples);
    if (a->meta.n_gaps != b->meta.n_gaps ||
        (a->meta.n_gaps &&
         memcmp(a->meta.gaps, b->meta.gaps, a->meta.n_gaps * sizeof *a->meta.gaps) != 0))
        return bl_fail_as(FORMAT, error,
                          "%s and %s have different gaps, so their samples do not line up",
                          a->file.name, b->file.name);
    return true;
}

static bool fill_from_extents(source *s, size_t n_bytes, bl_error *error)
{
    const bl_capture_stream *stream = s->stream;
    while (s->n_buffered < n_bytes && s->extent < stream->n_extents) {
        const bl_byte_range *extent = &stream->extents[s->extent];
        const size_t n = BL_MIN(n_bytes - s->n_buffered, extent->n_bytes - s->n_extent_bytes_read);
        if (!bl_span_read(&stream->file, extent->at + s->n_extent_bytes_read,
                          s->buffer + s->n_buffered, n, error))
            return false;
        s->n_buffered += n;
        s->n_extent_bytes_read += n;
        if (s->n_extent_bytes_read == extent->n_bytes) {
            s->extent++;
            s->n_extent_bytes_read = 0;
        }
    }
    s->ended = s->extent == stream->n_extents;
    return true;
}

/* Tops the buffer up towards n_wanted samples, waiting a little if it holds none. */
static bool fill(source *s, size_t n_wanted, bl_error *error)
{
    const bl_span *file = &s->stream->file;
    const size_t n_bytes = n_wanted * s->sample_bytes;
    struct pollfd ready = {.fd = file->fd, .events = POLLIN};
    if (s->ended || s->n_buffered >= n_bytes ||
        (!file->regular &&
         poll(&ready, 1, s->n_buffered < s->sample_bytes ? BL_RADIO_WAIT_MS : 0) < 1))
        return true;
    if (s->stream->n_extents)
        return fill_from_extents(s, n_bytes, error);
    uint8_t *to = s->buffer + s->n_buffered;
    const ssize_t n = read(file->fd, to, n_bytes - s->n_buffered);
    if (n < 0)
        return errno == EINTR || errno == EAGAIN ||
               bl_fail_as(IO, error, "cannot read %s: %s", s->name, strerror(errno));
    s->ended = n == 0;
    s->n_buffered += (size_t)n;
    return true;
}

static bool end_of_input(const reader *r, const source *ended, bl_radio_block *block,
                         bl_error *error)
{
    /* A recorder that was killed may have written part of its last sample. */
    if (ended->n_buffered && !ended->stream->meta.unfinished)
        return bl_fail_as(
            FORMAT, error,
            "%s ends inside a sample (%zu of its %zu bytes): the file is truncated, or "
            "its format or channel count is not %s with %d",
            ended->name, ended->n_buffered, ended->sample_bytes,
            bl_format_names[ended->stream->meta.format], ended->stream->meta.n_channels);
    if (!r->n_read)
        return bl_fail_as(FORMAT, error, "%s is empty", ended->name);
    block->ended = true;
    for (const source *s = r->sources; s < r->sources + r->n_sources; s++) {
        if (s != ended && s->n_buffered)
            return bl_fail_as(FORMAT, error,
                              "the antennas' files differ in length: %s ends before %s",
                              ended->name, s->name);
        block->ended &= s->ended;
    }
    return true;
}

/* Reports a gap that starts here, and returns how many samples come before the next. */
static size_t pass_gaps(reader *r, bl_radio_block *block)
{
    const bl_sigmf *meta = &r->capture.streams[0].meta;
    for (; r->n_gaps_passed < meta->n_gaps; r->n_gaps_passed++) {
        const bl_sigmf_gap *gap = &meta->gaps[r->n_gaps_passed];
        if (gap->index > r->n_read)
            return BL_MIN(gap->index - r->n_read, BUFFER_SAMPLES);
        block->n_lost += gap->n_lost;
    }
    return BUFFER_SAMPLES;
}

static bool read_files(bl_device *device, bl_cf32 *const *channels, size_t max_samples,
                       bl_radio_block *block, bl_error *error)
{
    reader *r = device->state;
    const size_t n_before_gap = pass_gaps(r, block), n_wanted = BL_MIN(max_samples, n_before_gap);
    size_t n = n_wanted;
    const source *ended = NULL;
    for (source *s = r->sources; s < r->sources + r->n_sources; s++) {
        /* A pipe shows what it carries only now. */
        const bool unseen = !r->n_read && !s->stream->file.regular;
        if (!fill(s, unseen ? BL_MAX(n_wanted, HEAD_BYTES) : n_wanted, error) ||
            (unseen && !bl_capture_check_raw(s->name, s->buffer, s->n_buffered, error)))
            return false;
        n = BL_MIN(n, s->n_buffered / s->sample_bytes);
        if (s->ended && s->n_buffered < s->sample_bytes)
            ended = s;
    }
    if (ended)
        return end_of_input(r, ended, block, error);
    for (source *s = r->sources; s < r->sources + r->n_sources; s++) {
        const bl_sigmf *meta = &s->stream->meta;
        bl_decode_samples(channels, s->buffer, meta->encoding, meta->n_channels, n);
        channels += meta->n_channels;
        s->n_buffered -= n * s->sample_bytes;
        memmove(s->buffer, s->buffer + n * s->sample_bytes, s->n_buffered);
    }
    block->n_samples = n;
    r->n_read += n;
    return true;
}

static bool read_at(const bl_device *device, uint64_t sample, bl_cf32 *const *channels,
                    size_t n_samples, bl_error *error)
{
    const reader *r = device->state;
    _Alignas(64) uint8_t bytes[1 << 16];
    for (const source *s = r->sources; s < r->sources + r->n_sources; s++) {
        const bl_capture_stream *stream = s->stream;
        bl_span file = stream->file;
        file.n_bytes = INT64_MAX; /* it may have grown since it was opened */
        const uint64_t at =
            (stream->n_extents ? stream->extents->at : 0) + sample * s->sample_bytes;
        for (size_t done = 0, n = 0; done < n_samples; done += n) {
            bl_cf32 *to[BL_MAX_ANTENNAS];
            n = BL_MIN(n_samples - done, sizeof bytes / s->sample_bytes);
            for (int c = 0; c < stream->meta.n_channels; c++)
                to[c] = channels[c] + done;
            if (!bl_span_read(&file, at + done * s->sample_bytes, bytes, n * s->sample_bytes,
                              error))
                return false;
            bl_decode_samples(to, bytes, stream->meta.encoding, stream->meta.n_channels, n);
        }
        channels += stream->meta.n_channels;
    }
    return true;
}

static size_t skip(bl_device *device, size_t max_samples)
{
    reader *r = device->state;
    const uint64_t n_left =
        r->capture.streams->n_samples - BL_MIN(r->capture.streams->n_samples, r->n_read + 1);
    const size_t n = r->sources->n_buffered ? 0 : BL_MIN(max_samples, n_left);
    for (source *s = r->sources; s < r->sources + r->n_sources; s++) {
        s->n_extent_bytes_read += n * s->sample_bytes;
        if (!s->stream->n_extents)
            lseek(s->stream->file.fd, (off_t)(n * s->sample_bytes), SEEK_CUR);
    }
    r->n_read += n;
    return n;
}

static bool is_plain(const reader *r)
{
    for (const bl_capture_stream *s = r->capture.streams; s < r->capture.streams + r->n_sources;
         s++)
        if (!s->file.regular || s->n_extents > 1 || s->meta.n_gaps || s->meta.unfinished ||
            (!s->n_extents && lseek(s->file.fd, 0, SEEK_CUR) != 0))
            return false;
    return true;
}

static bool close_files(bl_device *device, bl_error *error)
{
    (void)error;
    bl_capture_close(&((reader *)device->state)->capture);
    return true;
}

bool bl_file_open_reader(bl_device *device, char *where, const bl_radio_config *c, bl_error *error)
{
    char *paths[BL_MAX_ANTENNAS];
    const int n_paths = bl_file_list(where, paths, error);
    reader *r = device->state = BL_NEW(device->arena, reader, 1);
    if (n_paths < 0 || !bl_arena_check(device->arena, error))
        return false;
    device->read = read_files;
    device->close = close_files;
    bl_radio_info *info = &device->info;
    const int n_raw_channels = n_paths == 1 && c->n_channels ? c->n_channels : 1;
    r->capture.device = device;
    device->metadata = &r->capture.streams->meta;
    for (int i = 0; i < n_paths; i++)
        if (!bl_capture_add(&r->capture, paths[i], n_raw_channels, error))
            return false;
    if (device->extras->variable && !device->converted)
        return bl_fail(error, "{{variable}} is for MATLAB files and text, and %s is neither",
                       paths[0]);
    bl_capture_stream *streams = r->capture.streams;
    for (int i = 0; i < r->capture.n_streams; i++)
        if (!open_source(device, &r->sources[r->n_sources++], &streams[i], error))
            return false;
    if (!bl_capture_align(&r->capture, error))
        return false;
    for (int i = 0; i < r->capture.n_streams; i++) {
        if (!check_alike(streams, &streams[i], error))
            return false;
        if (streams[i].meta.freq_hz != streams->meta.freq_hz)
            bl_capture_note(&r->capture,
                            "The antennas differ in core:frequency; the first one's is used.");
        info->n_channels += streams[i].meta.n_channels;
    }
    if (info->n_channels > BL_MAX_ANTENNAS)
        return bl_fail_as(FORMAT, error, "the files hold %d channels, and the limit is %d",
                          info->n_channels, BL_MAX_ANTENNAS);
    if (c->n_channels && c->n_channels != info->n_channels)
        return bl_fail(error, "%d channels were asked for, but %s has %d", c->n_channels,
                       n_paths > 1 ? "the list of files" : paths[0], info->n_channels);
    device->read_at = is_plain(r) ? read_at : NULL;
    device->skip = skip;
    const bl_sigmf *meta = &streams->meta;
    info->format = meta->format;
    for (int i = 1; i < r->n_sources; i++)
        if (streams[i].meta.format != meta->format)
            info->format = BL_FORMAT_CF32; /* so that a recording of them loses nothing */
    info->rate_hz = meta->rate_hz ? meta->rate_hz : c->rate_hz ? c->rate_hz : c->default_rate_hz;
    device->states_rate = meta->rate_hz != 0;
    info->signal_rate_hz = meta->signal_rate_hz;
    info->freq_hz = meta->freq_hz ? meta->freq_hz : c->freq_hz;
    return true;
}
