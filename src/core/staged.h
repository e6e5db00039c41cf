/*
 * An output that takes its name only once it is whole. Until then it has a new name beside that
 * one. Standard output, pipes and devices cannot be renamed, and are written directly.
 */
#ifndef BEAMLOOP_CORE_STAGED_H
#define BEAMLOOP_CORE_STAGED_H

#include "core/files.h"

typedef struct {
    const char *path;
    bool is_direct;
    char target[PATH_MAX], temporary[PATH_MAX + 16]; /* the second is empty unless it is open */
} bl_staged;

/* Checks that the file can be written, and leaves it as it is. path must outlive it. */
bool bl_staged_init(bl_staged *staged, const char *path, bl_error *error);

bool bl_staged_open(bl_staged *staged, bl_output *output, bl_error *error);

/* Closes the output, and gives the file its name or removes it. */
bool bl_staged_close(bl_staged *staged, bl_output *output, bool is_whole, bl_error *error);

#endif
