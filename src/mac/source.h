/*
 * The bytes of a file or pipe that is to be sent. It looks ahead, so that the first packet's tag
 * can depend on all of them, and it notices a file that changes meanwhile.
 */
#ifndef BEAMLOOP_MAC_SOURCE_H
#define BEAMLOOP_MAC_SOURCE_H

#include <beamloop/types.h>

#include <stdio.h>

/* All zero is a closed one. */
typedef struct {
    const char *path;
    FILE *file;
    bool is_regular, has_grown;
    bool seen_all;           /* the look ahead reached the end */
    uint64_t n_size, n_seen; /* in bytes: of a regular file, and of the look ahead */
    uint64_t n_read;
    uint32_t seen_crc, read_crc;
    uint8_t *ahead; /* what was seen of a pipe */
} bl_source;

/* "-" is standard input. Close it even on failure. */
bool bl_source_open(bl_source *source, const char *path, bl_error *error);
void bl_source_close(bl_source *source);

/* Once, before reading. It waits for n_needed bytes of a pipe, and only a moment for more. */
bool bl_source_look_ahead(bl_source *source, size_t n_needed, bl_error *error);

/* Gives fewer than max_bytes only at the end. A regular file ends where it did at first. */
bool bl_source_read(bl_source *source, uint8_t *data, size_t max_bytes, size_t *n_bytes,
                    bool *ended, bl_error *error);

#endif
