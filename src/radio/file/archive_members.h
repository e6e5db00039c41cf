/* The members of a tar or zip archive. What must be unpacked goes to nameless temporary files. */
#ifndef BEAMLOOP_RADIO_FILE_ARCHIVE_MEMBERS_H
#define BEAMLOOP_RADIO_FILE_ARCHIVE_MEMBERS_H

#include "core/arena.h"
#include "radio/span.h"

#include <stdio.h>

typedef struct {
    bl_span *members; /* the regular files, named as in the archive */
    int n_members;
    FILE *tar, *copies; /* the decompressed archive; members that cannot be read in place */
    uint64_t n_unpacked, max_unpacked; /* bytes */
    bool (*interrupted)(void);
} bl_archive;

/* The members' descriptors last until the archive or `file` is closed. */
bool bl_archive_open(bl_archive *archive, bl_arena *arena, const bl_span *file,
                     bool (*interrupted)(void), bl_error *error);

/* The member of this name, or else the only one with its last component. May be NULL. */
const bl_span *bl_archive_find(const bl_archive *archive, const char *name);

/* Also after a failed open. */
void bl_archive_close(bl_archive *archive);

#endif
