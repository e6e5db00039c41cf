/* Tells what kind of recording a path names, and opens the raw ones. */
#include "radio/file/capture.h"

#include "core/error.h"
#include "core/files.h"
#include "core/numeric.h"
#include "radio/file/text_lines.h"

#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

enum { HEAD_BYTES = 512, TEXT_HEAD_BYTES = 4096, MIN_TEXT_BYTES = 64, ANYWHERE = -1 };

typedef struct {
    const char *magic;
    int at;
    const char *kind;
    bool (*add)(bl_capture *capture, const bl_span *file, bl_error *error);
    const char *advice; /* for a kind that is not read */
} container;

static const char save_as_csv[] = "save it as CSV", not_samples[] = "give a recording of I and Q";

static const container containers[] = {
    {"MATLAB ", 0, "a MATLAB file", bl_capture_add_mat, NULL},
    {"WAVE", 8, "a WAV file", bl_capture_add_wav, NULL},
    {"\x93NUMPY", 0, "a NumPy array", bl_capture_add_npy, NULL},
    {"ustar", 257, "a tar or SigMF archive", bl_capture_add_archive, NULL},
    {"\3757zXZ", 0, "compressed", bl_capture_add_archive, NULL},
    {"\x28\xb5\x2f\xfd", 0, "compressed", bl_capture_add_archive, NULL},
    {"1AY&SY", 4, "compressed", bl_capture_add_archive, NULL},
    {"\"core:", ANYWHERE, "SigMF metadata", NULL,
     "its name must end in .sigmf-meta or .sigmf-collection"},
    {"\x89HDF\r\n", 0, "an HDF5 file", NULL, "save it as .mat or .npy"},
    {"Octave-1-", 0, "in Octave's own format", NULL, "save it with -v7"},
    {"[Content_Types].xml", 30, "a workbook", NULL, save_as_csv},
    {"docProps/", 30, "a workbook", NULL, save_as_csv},
    {"mimetypeapplication/", 30, "a workbook", NULL, save_as_csv},
    {"\xd0\xcf\x11\xe0\xa1\xb1", 0, "a workbook", NULL, save_as_csv},
    {"\x89PNG\r\n", 0, "a picture", NULL, not_samples},
    {"%PDF-", 0, "a document", NULL, not_samples},
};

static const container text_file = {"", 0, "text", bl_capture_add_text, NULL};

static const container *recognise(const char *head, size_t n_bytes)
{
    for (const container *c = containers; c < containers + BL_COUNT(containers); c++) {
        const size_t n = strlen(c->magic);
        if (c->at == ANYWHERE ? memmem(head, n_bytes, c->magic, n) != NULL
                              : c->at + n <= n_bytes && !memcmp(head + c->at, c->magic, n))
            return c;
    }
    return NULL;
}

bool bl_capture_check_raw(const char *name, const void *head, size_t n_bytes, bl_error *error)
{
    static const container gnuradio = {"", 0, "a GNU Radio metadata file", bl_capture_add_gnuradio,
                                       NULL};
    const container *c = bl_gnuradio_is_header(head, n_bytes)
                             ? &gnuradio
                             : recognise(head, BL_MIN(n_bytes, HEAD_BYTES));
    if (!c && n_bytes >= MIN_TEXT_BYTES && bl_looks_like_text(head, n_bytes))
        c = &text_file;
    return !c || bl_fail_as(FORMAT, error, "%s is %s, not raw samples: %s", name, c->kind,
                            c->add ? "give it as a file of its own, not through a pipe or metadata"
                                   : c->advice);
}

void bl_capture_note(bl_capture *c, const char *format, ...)
{
    bl_radio_info *info = &c->device->info;
    char note[sizeof info->note] = "";
    va_list arguments;
    va_start(arguments, format);
    bl_message_vappend(note, sizeof note, format, arguments);
    va_end(arguments);
    if (!strstr(info->note, note))
        bl_text_append(info->note, sizeof info->note, "%s%s", *info->note ? " " : "", note);
}

bl_capture_stream *bl_capture_new_stream(bl_capture *c, const bl_span *file, bl_error *error)
{
    if (c->n_streams == BL_MAX_ANTENNAS) {
        bl_error_raise(BL_ERROR_FORMAT, error, "the files hold more than the limit of %d channels",
                       BL_MAX_ANTENNAS);
        return NULL;
    }
    bl_capture_stream *s = &c->streams[c->n_streams++];
    s->file = *file;
    s->file.fd = fcntl(file->fd, F_DUPFD_CLOEXEC, 3);
    if (s->file.fd >= 0)
        return s;
    bl_error_raise(BL_ERROR_IO, error, "cannot read %s: %s", file->name, strerror(errno));
    return NULL;
}

FILE *bl_capture_start_converting(const bl_span *file, bl_error *error)
{
    FILE *out = bl_temporary_file();
    if (!out)
        bl_error_raise(BL_ERROR_IO, error, "cannot convert %s in TMPDIR: %s", file->name,
                       strerror(errno));
    return out;
}

bl_capture_stream *bl_capture_add_converted(bl_capture *c, FILE *samples, const char *name,
                                            const bl_sigmf *meta, bl_error *error)
{
    if (fflush(samples) != 0 || ferror(samples)) {
        bl_error_raise(BL_ERROR_IO, error, "cannot convert %s in TMPDIR: %s", name,
                       strerror(errno));
        return NULL;
    }
    const bl_span file = {name, fileno(samples), true, 0, (uint64_t)ftello(samples)};
    bl_byte_range *extent = BL_NEW(c->device->arena, bl_byte_range, 1);
    bl_capture_stream *s =
        bl_arena_check(c->device->arena, error) ? bl_capture_new_stream(c, &file, error) : NULL;
    if (!s)
        return NULL;
    *extent = (bl_byte_range){0, file.n_bytes};
    s->extents = extent;
    s->n_extents = 1;
    s->meta = *meta;
    s->n_samples = file.n_bytes / (2 * (size_t)meta->encoding.n_bytes * meta->n_channels);
    c->device->converted = true;
    return s;
}

bool bl_capture_open(bl_capture *c, bl_span *file, const char *path, bl_error *error)
{
    bl_device *device = c->device;
    *file = (bl_span){.fd = -1};
    if (!bl_arena_check(device->arena, error))
        return false;
    if (device->n_paths == BL_MAX_RADIO_PATHS)
        return bl_fail_as(FORMAT, error, "the files hold more than the limit of %d channels",
                          BL_MAX_ANTENNAS);
    device->paths[device->n_paths++] = path;
    return bl_span_open(file, path, error);
}

bool bl_capture_check_labels(const bl_capture *capture, const bl_capture_stream *s,
                             const char *source, bl_error *error)
{
    const bl_radio_config *c = capture->device->config;
    if (c->format && c->format != s->meta.format)
        return bl_fail(error, "%s: the format was given as %s, but the metadata says %s", source,
                       bl_format_names[c->format], bl_format_names[s->meta.format]);
    if (c->rate_hz && s->meta.rate_hz && fabs(c->rate_hz / s->meta.rate_hz - 1) > 1e-9)
        return bl_fail(error, "%s: the rate was given as %.10g, but the metadata says %.10g",
                       source, c->rate_hz, s->meta.rate_hz);
    return true;
}

static bool ends_with_any(const char *path, const char *const *suffixes)
{
    while (*suffixes && !bl_text_ends_with(path, *suffixes))
        suffixes++;
    return *suffixes != NULL;
}

static bool add_raw(bl_capture *c, const bl_span *file, int n_channels, bl_error *error)
{
    static const char *const real[] = {".rf32", ".ri16", ".ri8", ".ru8", NULL};
    bl_sample_format format = c->device->config->format;
    if (!format && ends_with_any(file->name, real))
        return bl_fail_as(FORMAT, error,
                          "by its extension %s is real-valued, and a modem needs I and Q",
                          file->name);
    if (!format && bl_path_names_container(file->name))
        return bl_fail_as(FORMAT, error,
                          "%s lacks the header that its extension promises; if it is raw samples, "
                          "give {{format}}",
                          file->name);
    if (!format && (format = bl_format_from_path(file->name)))
        bl_capture_note(c,
                        "Reading raw samples as %s, by the extension; {{format}} chooses another.",
                        bl_format_names[format]);
    if (!format) {
        format = BL_FORMAT_CF32;
        c->device->info.format_assumed = true;
        bl_capture_note(c, "Reading raw samples as cf32; {{format}} chooses another.");
    }
    bl_capture_stream *s = bl_capture_new_stream(c, file, error);
    if (!s)
        return false;
    s->meta = (bl_sigmf){
        .format = format, .encoding = bl_format_encoding(format), .n_channels = n_channels};
    s->n_samples = file->n_bytes / (bl_sample_bytes(format) * n_channels);
    c->device->n_raw_paths++;
    return true;
}

/* Version 4 has no mark, but starts with five integers: a type below 5000, rows, columns, and 0 or
 * 1 for complex. */
static bool is_old_mat(const char *name, const char *head, size_t n_bytes)
{
    uint32_t fields[5] = {0};
    memcpy(fields, head, BL_MIN(n_bytes, sizeof fields));
    const bool big_endian = fields[4] > UINT16_MAX;
    for (int i = 0; big_endian && i < BL_COUNT(fields); i++)
        fields[i] = __builtin_bswap32(fields[i]);
    return bl_text_ends_with(name, ".mat") && fields[0] < 5000 && fields[3] < 2 && fields[4] > 1 &&
           fields[4] <= 64;
}

static bool add_file(bl_capture *c, const bl_span *file, int n_raw_channels, bl_error *error)
{
    static const char *const archives[] = {".sigmf", ".tar", ".tgz", ".gz",  ".bz2",
                                           ".xz",    ".zst", ".zip", ".npz", NULL};
    char head[TEXT_HEAD_BYTES];
    const size_t n_head = BL_MIN(file->n_bytes, sizeof head);
    if (file->regular && !n_head)
        return bl_fail_as(FORMAT, error, "%s is empty", file->name);
    if (!bl_span_read(file, 0, head, n_head, error))
        return false;
    if (bl_gnuradio_describes(c, file))
        return bl_capture_add_gnuradio(c, file, error);
    const container *known = recognise(head, BL_MIN(n_head, HEAD_BYTES));
    if (!known && bl_looks_like_text(head, n_head))
        known = &text_file;
    c->n_raw_channels = n_raw_channels;
    if (known && known->add)
        return known->add(c, file, error);
    if (is_old_mat(file->name, head, n_head))
        return bl_capture_add_mat(c, file, error);
    /* The marks of gzip and zip are so short that samples could begin with them. */
    const bool is_packed = n_head >= 4 && !bl_format_from_path(file->name) &&
                           (!memcmp(head, "\x1f\x8b\x08", 3) || !memcmp(head, "PK\3\4", 4));
    if (known && known->at == ANYWHERE && is_packed) /* a zip that stores its metadata as it is */
        return bl_capture_add_archive(c, file, error);
    if (!known && file->regular && !c->device->config->format &&
        (is_packed || ends_with_any(file->name, archives)))
        return bl_capture_add_archive(c, file, error);
    return bl_capture_check_raw(file->name, head, n_head, error) &&
           add_raw(c, file, n_raw_channels, error);
}

static bool exists(const char *path)
{
    return path && access(path, F_OK) == 0;
}

static const char *complete_stem(bl_arena *arena, const char *path)
{
    static const char *const suffixes[] = {".sigmf-meta", ".sigmf-collection", ".sigmf"};
    for (int i = 0; i < BL_COUNT(suffixes) && strcmp(path, "-") != 0 && !exists(path); i++) {
        const char *whole = bl_arena_printf(arena, "%s%s", path, suffixes[i]);
        if (exists(whole))
            return whole;
    }
    return path;
}

/* The metadata beside a file that claims it as its non-conforming dataset, or NULL. */
static const char *claimant(bl_arena *arena, const char *path)
{
    const char *slash = strrchr(path, '/'), *name = slash ? slash + 1 : path;
    const char *dot = strrchr(name, '.'), *end = name + strlen(name);
    const char *const stem_ends[] = {dot ? dot : end, end};
    for (int i = 0; i < BL_COUNT(stem_ends); i++) {
        const char *meta_path =
            bl_arena_printf(arena, "%.*s.sigmf-meta", (int)(stem_ends[i] - path), path);
        if (exists(meta_path) && bl_sigmf_names_dataset(meta_path, name))
            return meta_path;
    }
    return NULL;
}

bool bl_capture_add(bl_capture *c, const char *path, int n_raw_channels, bl_error *error)
{
    bl_arena *arena = c->device->arena;
    path = complete_stem(arena, path);
    if (bl_text_ends_with(path, ".sigmf-collection"))
        return bl_capture_add_collection(c, path, error);
    const char *meta_path = NULL, *data_path = path;
    if (!bl_sigmf_paths(arena, path, &meta_path, &data_path))
        meta_path = claimant(arena, path);
    /* A data file that has lost its metadata can still be read as raw, if the user describes it. */
    if (meta_path && !(c->device->config->format && data_path == path && !exists(meta_path)))
        return bl_capture_add_sigmf(c, meta_path, error);
    bl_span file;
    const bool ok =
        bl_capture_open(c, &file, path, error) && add_file(c, &file, n_raw_channels, error);
    if (file.fd >= 0)
        close(file.fd);
    return ok;
}

void bl_capture_close(bl_capture *c)
{
    for (bl_capture_stream *s = c->streams; s < c->streams + c->n_streams; s++) {
        if (s->file.fd >= 0)
            close(s->file.fd);
    }
}
