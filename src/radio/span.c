#include "radio/span.h"

#include "core/error.h"
#include "core/numeric.h"
#include "core/text.h"

#include <errno.h>
#include <fcntl.h>
#include <nettle/sha2.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <sys/stat.h>
#include <unistd.h>

bool bl_span_open(bl_span *s, const char *path, bl_error *error)
{
    const bool standard = !strcmp(path, "-");
    *s = (bl_span){.name = standard ? "standard input" : path,
                   .fd = standard ? fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 3)
                                  : open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK)};
    struct stat status;
    if (s->fd < 0 || fstat(s->fd, &status) != 0)
        return bl_fail_as(IO, error, "cannot read %s: %s", s->name, strerror(errno));
    if (S_ISDIR(status.st_mode))
        return bl_fail_as(IO, error, "cannot read %s: it is a directory", s->name);
    if (standard && isatty(s->fd))
        return bl_fail(error, "standard input is a terminal: pipe samples into it");
    s->regular = S_ISREG(status.st_mode);
    s->n_bytes = s->regular ? (uint64_t)status.st_size : 0;
    return true;
}

bool bl_span_read(const bl_span *s, uint64_t at, void *bytes, size_t n_bytes, bl_error *error)
{
    for (size_t done = 0; done < n_bytes;) {
        const ssize_t n = at + n_bytes > s->n_bytes
                              ? 0
                              : pread(s->fd, (char *)bytes + done, n_bytes - done,
                                      (off_t)(s->offset + at + done));
        if (n == 0)
            return bl_fail_as(FORMAT, error, "%s is truncated", s->name);
        if (n < 0 && errno != EINTR)
            return bl_fail_as(IO, error, "cannot read %s: %s", s->name, strerror(errno));
        done += (size_t)BL_MAX(n, 0);
    }
    return true;
}

char *bl_span_text(const bl_span *s, size_t max_bytes, bl_error *error)
{
    char *bytes = NULL;
    if (!s->regular)
        bl_error_raise(BL_ERROR_IO, error, "%s is not a regular file", s->name);
    else if (s->n_bytes > max_bytes)
        bl_error_raise(BL_ERROR_FORMAT, error, "%s is larger than the limit of %zu KiB", s->name,
                       max_bytes >> 10);
    else if (!(bytes = calloc(1, s->n_bytes + 1)))
        bl_error_raise(BL_ERROR_MEMORY, error, "out of memory");
    else if (bl_span_read(s, 0, bytes, s->n_bytes, error))
        return bl_text_decode(bytes, s->n_bytes, s->name, error);
    free(bytes);
    return NULL;
}

bool bl_span_verify(const bl_span *s, const char *sha512, const char *source,
                    bool (*interrupted)(void), bl_error *error)
{
    struct sha512_ctx hash;
    sha512_init(&hash);
    uint8_t bytes[1 << 16];
    for (uint64_t at = 0; at < s->n_bytes; at += sizeof bytes) {
        const size_t n = BL_MIN(s->n_bytes - at, sizeof bytes);
        if (interrupted && interrupted())
            return bl_fail_as(END, error, "interrupted while checking %s", s->name);
        if (!bl_span_read(s, at, bytes, n, error))
            return false;
        sha512_update(&hash, n, bytes);
    }
    sha512_digest(&hash, SHA512_DIGEST_SIZE, bytes);
    char digits[2 * SHA512_DIGEST_SIZE + 1];
    for (int i = 0; i < SHA512_DIGEST_SIZE; i++)
        snprintf(digits + 2 * i, 3, "%02x", bytes[i]);
    return !strcasecmp(digits, sha512) ||
           bl_fail_as(FORMAT, error,
                      "wrong checksum: %s does not match the sha512 in %s, so it is damaged or was "
                      "changed. To read it anyway, remove that checksum",
                      s->name, source);
}
