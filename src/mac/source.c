#include "mac/source.h"

#include "coding/checksum.h"
#include "core/error.h"
#include "core/numeric.h"
#include "core/thread.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum { MAX_FILE_AHEAD_BYTES = 256 << 20, MAX_PIPE_AHEAD_BYTES = 4 << 20 };
static const double pipe_wait_s = 0.2;

static bool fail(const bl_source *s, bl_error *error)
{
    return bl_fail_as(IO, error, "cannot read %s: %s", s->path, strerror(errno));
}

bool bl_source_open(bl_source *s, const char *path, bl_error *error)
{
    *s = (bl_source){.path = path, .file = strcmp(path, "-") ? fopen(path, "rbe") : stdin};
    return s->file || fail(s, error);
}

void bl_source_close(bl_source *s)
{
    if (s->file && s->file != stdin)
        fclose(s->file);
    free(s->ahead);
    *s = (bl_source){0};
}

static bool look_into_file(bl_source *s, off_t start, bl_error *error)
{
    uint8_t chunk[1 << 16];
    while (s->n_seen < BL_MIN(s->n_size, MAX_FILE_AHEAD_BYTES)) {
        const ssize_t n = pread(fileno(s->file), chunk, BL_MIN(sizeof chunk, s->n_size - s->n_seen),
                                start + (off_t)s->n_seen);
        if (n < 0)
            return fail(s, error);
        s->seen_crc = bl_crc32(s->seen_crc, chunk, (size_t)n);
        s->n_seen += (size_t)n;
        s->n_size = n ? s->n_size : s->n_seen; /* those in /sys are shorter than they claim */
    }
    s->seen_all = s->n_seen == s->n_size;
    return true;
}

static bool look_into_pipe(bl_source *s, size_t n_needed, bl_error *error)
{
    if (!(s->ahead = malloc(MAX_PIPE_AHEAD_BYTES)))
        return bl_fail_as(MEMORY, error, "out of memory");
    struct pollfd ready = {.fd = fileno(s->file), .events = POLLIN};
    for (double until_s = 0; !s->seen_all && s->n_seen < MAX_PIPE_AHEAD_BYTES;) {
        if (s->n_seen >= n_needed) {
            until_s = until_s ? until_s : bl_now_s() + pipe_wait_s;
            if (poll(&ready, 1, (int)(1e3 * BL_MAX(until_s - bl_now_s(), 0))) < 1)
                break;
        }
        const ssize_t n = read(ready.fd, s->ahead + s->n_seen, MAX_PIPE_AHEAD_BYTES - s->n_seen);
        if (n < 0)
            return fail(s, error);
        s->n_seen += (size_t)n;
        s->seen_all = n == 0;
    }
    s->seen_crc = bl_crc32(0, s->ahead, s->n_seen);
    return true;
}

bool bl_source_look_ahead(bl_source *s, size_t n_needed, bl_error *error)
{
    struct stat status;
    const off_t start = ftello(s->file);
    /* Those in /proc claim to be empty, and are read as a pipe is. */
    s->is_regular = fstat(fileno(s->file), &status) == 0 && S_ISREG(status.st_mode) && start >= 0 &&
                    status.st_size > start;
    if (!s->is_regular)
        return look_into_pipe(s, n_needed, error);
    s->n_size = (uint64_t)(status.st_size - start);
    return look_into_file(s, start, error);
}

static bool read_file(bl_source *s, uint8_t *data, size_t max_bytes, size_t *n_bytes, bool *ended,
                      bl_error *error)
{
    const size_t n_wanted = BL_MIN(max_bytes, s->n_size - s->n_read);
    *n_bytes = fread(data, 1, n_wanted, s->file);
    if (ferror(s->file))
        return fail(s, error);
    if (s->n_read < s->n_seen)
        s->read_crc = bl_crc32(s->read_crc, data, BL_MIN(*n_bytes, s->n_seen - s->n_read));
    s->n_read += *n_bytes;
    if (*n_bytes < n_wanted)
        return bl_fail_as(IO, error, "%s shrank while it was sent: it ended after %ju of %ju bytes",
                          s->path, (uintmax_t)s->n_read, (uintmax_t)s->n_size);
    if (s->n_read >= s->n_seen && s->read_crc != s->seen_crc)
        return bl_fail_as(IO, error, "%s changed while it was sent", s->path);
    *ended = s->n_read == s->n_size;
    s->has_grown = *ended && getc(s->file) != EOF;
    return true;
}

static bool read_pipe(bl_source *s, uint8_t *data, size_t max_bytes, size_t *n_bytes, bool *ended,
                      bl_error *error)
{
    *n_bytes = s->n_read < s->n_seen ? BL_MIN(max_bytes, s->n_seen - s->n_read) : 0;
    if (*n_bytes)
        memcpy(data, s->ahead + s->n_read, *n_bytes);
    if (!s->seen_all)
        *n_bytes += fread(data + *n_bytes, 1, max_bytes - *n_bytes, s->file);
    s->n_read += *n_bytes;
    /* Only the next byte can show whether this is the end. */
    *ended = s->n_read >= s->n_seen && (s->seen_all || ferror(s->file) || feof(s->file) ||
                                        ungetc(getc(s->file), s->file) == EOF);
    return !ferror(s->file) || fail(s, error);
}

bool bl_source_read(bl_source *s, uint8_t *data, size_t max_bytes, size_t *n_bytes, bool *ended,
                    bl_error *error)
{
    return (s->is_regular ? read_file : read_pipe)(s, data, max_bytes, n_bytes, ended, error);
}
