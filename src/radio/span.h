/* A stretch of an open file: all of it, or a member of an archive. */
#ifndef BEAMLOOP_RADIO_SPAN_H
#define BEAMLOOP_RADIO_SPAN_H

#include <beamloop/types.h>

typedef struct {
    const char *name;
    int fd;
    bool regular; /* else a pipe or a device, whose length is unknown */
    uint64_t offset, n_bytes;
} bl_span;

/* "-" is standard input. The caller closes fd unless it is negative, also after a failure. */
bool bl_span_open(bl_span *span, const char *path, bl_error *error);

/* Reads exactly n_bytes, from `at` bytes into the span. */
bool bl_span_read(const bl_span *span, uint64_t at, void *bytes, size_t n_bytes, bl_error *error);

/* As bl_text_read. */
char *bl_span_text(const bl_span *span, size_t max_bytes, bl_error *error);

/* Compares the span's SHA-512 with the hex digits that `source` states. interrupted may be NULL. */
bool bl_span_verify(const bl_span *span, const char *sha512, const char *source,
                    bool (*interrupted)(void), bl_error *error);

#endif
