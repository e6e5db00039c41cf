/* Receiving from recordings and pipes. */
#include "radio/driver.h"

#include "core/error.h"
#include "core/numeric.h"
#include "core/text.h"
#include "radio/sample_format.h"
#include "radio/sigmf.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum { BUFFER_SAMPLES = 8192 };

typedef struct {
    const char *name;
    int fd;
    bool regular, ended;
    uint64_t n_samples; /* in a regular file */
    bl_sigmf meta;
    size_t sample_bytes; /* over all its channels */
    uint8_t *buffer;
    size_t n_buffered;
} source;

typedef struct {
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

static bool check_labels(const source *s, const bl_radio_config *c, bl_error *error)
{
    if (c->format && c->format != s->meta.format)
        return bl_fail(error, "the format was given as %s, but the metadata says %s",
                       bl_format_names[c->format], bl_format_names[s->meta.format]);
    if (c->rate_hz && s->meta.rate_hz && fabs(c->rate_hz / s->meta.rate_hz - 1) > 1e-9)
        return bl_fail(error, "the rate was given as %.10g, but the metadata says %.10g",
                       c->rate_hz, s->meta.rate_hz);
    return true;
}

/* Fills in s->meta, and returns the name of the file that holds the samples. */
static const char *describe(bl_device *device, source *s, const char *path, int n_raw_channels,
                            const bl_radio_config *c, bl_error *error)
{
    const char *meta_path = NULL, *data_path = path;
    const char *with_suffix = bl_arena_printf(device->arena, "%s.sigmf-meta", path);
    if (with_suffix && access(path, F_OK) != 0 && access(with_suffix, F_OK) == 0)
        path = with_suffix;
    const bool sigmf = bl_sigmf_paths(device->arena, path, &meta_path, &data_path);
    if (!bl_arena_check(device->arena, error))
        return NULL;
    /* A data file that has lost its metadata can still be read as raw, if the user describes it. */
    if (sigmf && !(c->format && data_path == path && access(meta_path, F_OK) != 0)) {
        device->paths[device->n_paths++] = meta_path;
        if (!bl_sigmf_read(&s->meta, device->arena, meta_path, error))
            return NULL;
        return check_labels(s, c, error) || bl_fail_in(error, "%s", meta_path) ? data_path : NULL;
    }
    s->meta.format = c->format ? c->format : bl_format_from_path(path);
    s->meta.n_channels = n_raw_channels;
    if (!s->meta.format) {
        s->meta.format = BL_FORMAT_CF32;
        device->info.format_assumed = true;
    }
    return path;
}

/* Containers that hold more than samples would otherwise be misread in silence. */
static bool check_raw(const source *s, bl_error *error)
{
    static const struct {
        const char *magic, *kind;
    } containers[] = {{"WAVEfmt ", "a WAV file"},
                      {"WAVEds64", "an RF64 file"},
                      {"\x93NUMPY", "a NumPy array"},
                      {"\"core:", "SigMF metadata"},
                      {"ustar\0", "a tar or SigMF archive"},
                      {"ustar  ", "a tar or SigMF archive"}};
    char head[512];
    const ssize_t n = pread(s->fd, head, sizeof head, 0);
    for (int i = 0; n > 0 && i < BL_COUNT(containers); i++)
        if (memmem(head, n, containers[i].magic, BL_MAX(strlen(containers[i].magic), 6)))
            return bl_fail(error, "%s is %s, not raw samples", s->name, containers[i].kind);
    return true;
}

static bool open_source(bl_device *device, source *s, const char *path, bl_error *error)
{
    const bool standard = !strcmp(path, "-");
    device->paths[device->n_paths++] = path;
    s->name = standard ? "standard input" : path;
    s->fd = standard ? fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 3)
                     : open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    struct stat status;
    if (s->fd < 0 || fstat(s->fd, &status) != 0)
        return bl_fail(error, "cannot read %s: %s", s->name, strerror(errno));
    if (S_ISDIR(status.st_mode))
        return bl_fail(error, "cannot read %s: it is a directory", s->name);
    if (standard && isatty(s->fd))
        return bl_fail(error, "standard input is a terminal: pipe samples into it");
    s->sample_bytes = bl_sample_bytes(s->meta.format) * s->meta.n_channels;
    s->regular = S_ISREG(status.st_mode);
    s->n_samples = (uint64_t)status.st_size / s->sample_bytes;
    if (s->regular && status.st_size == 0)
        return bl_fail(error, "%s is empty", s->name);
    if (s->regular && !s->n_samples)
        return bl_fail(error, "%s is truncated: it holds less than one sample", s->name);
    s->buffer = BL_NEW(device->arena, uint8_t, BUFFER_SAMPLES * s->sample_bytes);
    return bl_arena_check(device->arena, error) && (!s->regular || check_raw(s, error));
}

static bool check_alike(const source *first, const source *s, bl_error *error)
{
    if (first->meta.rate_hz != s->meta.rate_hz)
        return bl_fail(error, "%s and %s differ in sample rate", first->name, s->name);
    if (first->regular && s->regular && first->n_samples != s->n_samples)
        return bl_fail(error,
                       "the antennas' files differ in length: %s has %ju samples, %s has %ju",
                       first->name, (uintmax_t)first->n_samples, s->name, (uintmax_t)s->n_samples);
    return true;
}

/* Tops the buffer up towards n_wanted samples, waiting a little if it holds none. */
static bool fill(source *s, size_t n_wanted, bl_error *error)
{
    const size_t n_bytes = n_wanted * s->sample_bytes;
    struct pollfd ready = {.fd = s->fd, .events = POLLIN};
    if (s->ended || s->n_buffered >= n_bytes ||
        (!s->regular &&
         poll(&ready, 1, s->n_buffered < s->sample_bytes ? BL_RADIO_WAIT_MS : 0) < 1))
        return true;
    const ssize_t n = read(s->fd, s->buffer + s->n_buffered, n_bytes - s->n_buffered);
    if (n < 0)
        return errno == EINTR || errno == EAGAIN ||
               bl_fail(error, "cannot read %s: %s", s->name, strerror(errno));
    s->ended = n == 0;
    s->n_buffered += (size_t)n;
    return true;
}

static bool end_of_input(const reader *r, const source *ended, bl_radio_block *block,
                         bl_error *error)
{
    /* A recorder that was killed may have written part of its last sample. */
    if (ended->n_buffered && !ended->meta.unfinished)
        return bl_fail(error,
                       "%s ends inside a sample (%zu of its %zu bytes): the file is truncated, or "
                       "its format or channel count is not %s with %d",
                       ended->name, ended->n_buffered, ended->sample_bytes,
                       bl_format_names[ended->meta.format], ended->meta.n_channels);
    if (!r->n_read)
        return bl_fail(error, "%s is empty", ended->name);
    block->ended = true;
    for (const source *s = r->sources; s < r->sources + r->n_sources; s++) {
        if (s != ended && s->n_buffered)
            return bl_fail(error, "the antennas' files differ in length: %s ends before %s",
                           ended->name, s->name);
        block->ended &= s->ended;
    }
    return true;
}

/* Reports a gap that starts here, and returns how many samples come before the next. */
static size_t pass_gaps(reader *r, bl_radio_block *block)
{
    const bl_sigmf *meta = &r->sources[0].meta;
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
        if (!fill(s, n_wanted, error))
            return false;
        n = BL_MIN(n, s->n_buffered / s->sample_bytes);
        if (s->ended && s->n_buffered < s->sample_bytes)
            ended = s;
    }
    if (ended)
        return end_of_input(r, ended, block, error);
    for (source *s = r->sources; s < r->sources + r->n_sources; s++) {
        bl_unpack_samples(channels, s->buffer, s->meta.format, s->meta.n_channels, n);
        channels += s->meta.n_channels;
        s->n_buffered -= n * s->sample_bytes;
        memmove(s->buffer, s->buffer + n * s->sample_bytes, s->n_buffered);
    }
    block->n_samples = n;
    r->n_read += n;
    return true;
}

static bool close_files(bl_device *device, bl_error *error)
{
    (void)error;
    const reader *r = device->state;
    for (int i = 0; i < r->n_sources; i++)
        if (r->sources[i].fd >= 0)
            close(r->sources[i].fd);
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
    for (int i = 0; i < n_paths; i++) {
        source *s = &r->sources[r->n_sources++];
        s->fd = -1;
        const char *data_path = describe(device, s, paths[i], n_raw_channels, c, error);
        if (!data_path || !open_source(device, s, data_path, error) ||
            !check_alike(r->sources, s, error))
            return false;
        info->n_channels += s->meta.n_channels;
    }
    if (info->n_channels > BL_MAX_ANTENNAS)
        return bl_fail(error, "the files hold %d channels, and the limit is %d", info->n_channels,
                       BL_MAX_ANTENNAS);
    if (c->n_channels && c->n_channels != info->n_channels)
        return bl_fail(error, "%d channels were asked for, but %s has %d", c->n_channels,
                       n_paths > 1 ? "the list of files" : paths[0], info->n_channels);
    const bl_sigmf *meta = &r->sources[0].meta;
    info->format = meta->format;
    info->rate_hz = meta->rate_hz ? meta->rate_hz : c->rate_hz ? c->rate_hz : c->default_rate_hz;
    info->signal_rate_hz = meta->signal_rate_hz;
    info->freq_hz = meta->freq_hz ? meta->freq_hz : c->freq_hz;
    return true;
}
