/* SigMF recordings and collections, in a folder or in an archive. */
#include "radio/file/capture.h"

#include "core/error.h"
#include "core/numeric.h"
#include "radio/file/archive_members.h"

#include <string.h>
#include <unistd.h>

typedef struct {
    bl_capture *capture;
    const bl_archive *archive; /* NULL for the file system */
} place;

static bool open_in(const place *p, bl_span *file, const char *path, bl_error *error)
{
    if (!p->archive)
        return bl_capture_open(p->capture, file, path, error);
    *file = (bl_span){.fd = -1};
    if (!bl_arena_check(p->capture->device->arena, error))
        return false;
    const bl_span *member = bl_archive_find(p->archive, path);
    if (!member)
        return bl_fail_as(FORMAT, error, "it holds no file %s", path);
    *file = *member;
    return true;
}

static void close_in(const place *p, const bl_span *file)
{
    if (!p->archive && file->fd >= 0)
        close(file->fd);
}

static const char *beside(bl_arena *arena, const char *path, const char *name, const char *suffix)
{
    const char *slash = strrchr(path, '/');
    const char *folder = !slash && !strcmp(name, "-") ? "./" : ""; /* not standard input */
    return bl_arena_printf(arena, "%s%.*s%s%s", folder, slash ? (int)(slash + 1 - path) : 0, path,
                           name, suffix);
}

/* Lists what lies between the captures' headers, and before the trailing bytes. */
static bool find_samples(bl_capture_stream *s, bl_arena *arena, bl_error *error)
{
    const bl_sigmf *meta = &s->meta;
    const uint64_t sample_bytes = 2ull * meta->encoding.n_bytes * meta->n_channels;
    s->extents = BL_NEW(arena, bl_byte_range, meta->n_headers + 1);
    if (!bl_arena_check(arena, error))
        return false;
    bool fits = meta->n_trailing_bytes <= s->file.n_bytes;
    const uint64_t end = s->file.n_bytes - meta->n_trailing_bytes;
    uint64_t at = 0, index = 0;
    for (size_t i = 0; fits && i < meta->n_headers; i++) {
        const bl_sigmf_header *header = &meta->headers[i];
        const uint64_t n_bytes = (header->index - index) * sample_bytes;
        s->extents[s->n_extents++] = (bl_byte_range){at, n_bytes};
        at += n_bytes + header->n_bytes;
        index = header->index;
        fits = at <= end;
    }
    if (!fits)
        return bl_fail_as(
            FORMAT, error,
            "%s is truncated: it is too short for its captures, core:header_bytes and "
            "core:trailing_bytes",
            s->file.name);
    s->extents[s->n_extents++] = (bl_byte_range){at, end - at};
    s->n_samples = index + (end - at) / sample_bytes;
    return true;
}

/* The dataset's own header says where the samples lie, and the metadata adds what it knows. */
static bool add_described(bl_capture *c, const bl_sigmf *meta, const char *meta_name,
                          const bl_span *data, bl_error *error)
{
    const bl_radio_config *config = c->device->config;
    if ((meta->sha512 &&
         !bl_span_verify(data, meta->sha512, meta_name, config->interrupted, error)) ||
        !(bl_wav_is_header(data) ? bl_capture_add_wav : bl_capture_add_gnuradio)(c, data, error))
        return false;
    bl_capture_stream *s = &c->streams[c->n_streams - 1];
    if (meta->rate_hz && meta->rate_hz != s->meta.rate_hz && !config->rate_hz)
        bl_capture_note(c, "The rate in %s overrides the header's %.10g Hz.", meta_name,
                        s->meta.rate_hz);
    s->meta.rate_hz = meta->rate_hz ? meta->rate_hz : s->meta.rate_hz;
    s->meta.freq_hz = meta->freq_hz ? meta->freq_hz : s->meta.freq_hz;
    s->meta.signal_rate_hz = meta->signal_rate_hz;
    if (meta->origin.kind)
        s->meta.origin = meta->origin;
    if (meta->n_gaps) {
        s->meta.gaps = meta->gaps;
        s->meta.n_gaps = meta->n_gaps;
    }
    if (meta->n_dates) {
        s->meta.dates = meta->dates;
        s->meta.n_dates = meta->n_dates;
    }
    return bl_capture_check_labels(c, s, meta_name, error);
}

/* SigMF's Python package calls a WAV file's I and Q two real channels. */
static bool has_own_header(const bl_sigmf *meta, const bl_span *data)
{
    uint8_t head[16];
    if (bl_wav_is_header(data))
        return meta->real_datatype || !meta->n_headers;
    return !meta->n_headers && !bl_text_ends_with(data->name, ".hdr") &&
           bl_span_read(data, 0, head, sizeof head, NULL) &&
           bl_gnuradio_is_header(head, sizeof head);
}

static bool add_dataset(const place *p, const bl_sigmf *meta, const char *meta_name,
                        const bl_span *data, bl_error *error)
{
    bl_capture *c = p->capture;
    if (meta->needed_extension)
        bl_capture_note(c, "The SigMF extension %.40s is marked as required, and is ignored.",
                        meta->needed_extension);
    if (meta->retuned)
        bl_capture_note(c, "The captures differ in core:frequency; the first one's is used.");
    if (has_own_header(meta, data))
        return add_described(c, meta, meta_name, data, error);
    if (!bl_sigmf_check_complex(meta, error))
        return bl_fail_in(error, "%s", meta_name);
    if (meta->order_assumed)
        bl_capture_note(c, "core:datatype has no byte order; little-endian is assumed.");
    bl_capture_stream *s = bl_capture_new_stream(c, data, error);
    if (!s)
        return false;
    s->meta = *meta;
    if (!bl_capture_check_labels(c, s, meta_name, error))
        return false;
    const bool only_samples = !meta->n_headers && !meta->n_trailing_bytes;
    if (!data->regular) {
        if (meta->sha512)
            bl_capture_note(c, "The checksum of a pipe is not checked.");
        return only_samples ||
               bl_fail_as(FORMAT, error, "%s has header or trailing bytes, so it cannot be a pipe",
                          data->name);
    }
    if (meta->sha512 &&
        !bl_span_verify(data, meta->sha512, meta_name, c->device->config->interrupted, error))
        return false;
    if (!find_samples(s, c->device->arena, error))
        return false;
    if (meta->last_start > s->n_samples && !meta->unfinished)
        bl_capture_note(c, "%s ends before its last capture: it may be truncated.", data->name);
    /* A plain file is read to its end, even if that moves because it is still being recorded. */
    if (only_samples && !p->archive)
        s->n_extents = 0;
    return true;
}

/* sha512 is the metadata's checksum in `collection`, or NULL. */
static bool add_recording(const place *p, const char *path, const char *sha512,
                          const char *collection, bl_error *error)
{
    bl_arena *arena = p->capture->device->arena;
    bl_span file, data = {.fd = -1};
    bl_sigmf meta;
    bool ok = open_in(p, &file, path, error) && bl_sigmf_read(&meta, arena, &file, error) &&
              (!sha512 || bl_span_verify(&file, sha512, collection, NULL, error));
    if (ok) {
        const char *meta_path = NULL, *data_path = NULL;
        bl_sigmf_paths(arena, file.name, &meta_path, &data_path);
        if (meta.dataset)
            data_path = beside(arena, file.name, meta.dataset, "");
        ok = open_in(p, &data, data_path, error) && add_dataset(p, &meta, file.name, &data, error);
    }
    close_in(p, &file);
    close_in(p, &data);
    return ok;
}

static bool add_collection(const place *p, const char *path, bl_error *error)
{
    bl_arena *arena = p->capture->device->arena;
    bl_span file;
    bl_sigmf_collection collection = {0};
    bool ok = open_in(p, &file, path, error) &&
              bl_sigmf_read_collection(&collection, arena, &file, error);
    close_in(p, &file);
    for (int i = 0; ok && i < collection.n_streams; i++) {
        const char *name = collection.names[i];
        const char *suffix = bl_text_ends_with(name, ".sigmf-meta") ? "" : ".sigmf-meta";
        ok =
            add_recording(p, beside(arena, path, name, suffix), collection.sha512s[i], path, error);
    }
    return ok;
}

bool bl_capture_add_sigmf(bl_capture *c, const char *meta_path, bl_error *error)
{
    return add_recording(&(place){c, NULL}, meta_path, NULL, NULL, error);
}

bool bl_capture_add_collection(bl_capture *c, const char *path, bl_error *error)
{
    return add_collection(&(place){c, NULL}, path, error);
}

/* Returns how many differently named members end so, up to 2. */
static int find_ending(const bl_archive *archive, const char *suffix, const char **names)
{
    int count = 0;
    for (int i = 0; i < archive->n_members && count < 2; i++) {
        const char *name = archive->members[i].name;
        if (bl_text_ends_with(name, suffix) && (!count || strcmp(name, names[0]) != 0))
            names[count++] = name;
    }
    return count;
}

static bool add_contents(const place *p, bl_error *error)
{
    const char *names[2];
    const int n_collections = find_ending(p->archive, ".sigmf-collection", names);
    const int count = n_collections ? n_collections : find_ending(p->archive, ".sigmf-meta", names);
    if (!count)
        return bl_fail_as(FORMAT, error, "the archive holds no SigMF recording: unpack it first");
    if (count > 1)
        return bl_fail_as(
            FORMAT, error,
            "it holds both %s and %s, and no one collection that makes them antennas: "
            "unpack it, and name what to read",
            names[0], names[1]);
    return n_collections ? add_collection(p, names[0], error)
                         : add_recording(p, names[0], NULL, NULL, error);
}

bool bl_capture_add_archive(bl_capture *c, const bl_span *file, bl_error *error)
{
    bl_archive archive;
    const bool ok =
        bl_archive_open(&archive, c->device->arena, file, c->device->config->interrupted, error) &&
        add_contents(&(place){c, &archive}, error);
    bl_archive_close(&archive);
    return ok || bl_fail_in(error, "%s", file->name);
}
