/* Each frame's channel, weights and equalised symbols, as a set of NumPy files. */
#ifndef BEAMLOOP_OUTPUT_EXPORT_H
#define BEAMLOOP_OUTPUT_EXPORT_H

#include "core/arena.h"
#include "output/npy.h"

#include <beamloop/rx.h>

enum { BL_EXPORT_FILES = 11 };

/* All zero is a closed one, on which every call succeeds and does nothing. */
typedef struct {
    bl_arena arena;
    bl_npy files[BL_EXPORT_FILES];
    bool started;
    bool is_cell; /* each packet has subcarriers of its own, and users go past 255 */
} bl_export;

/* Opens PREFIX.frames.npy and the others, and leaves existing files as they are. */
bool bl_export_open(bl_export *export, const char *prefix, bl_waveform_kind waveform,
                    bl_error *error);

/* Takes frames that have their detail. Returns false once a write has failed. */
bool bl_export_frame(bl_export *export, const bl_frame *frame, int user);

/* After a run without frames, replaces the files with empty arrays. */
void bl_export_end(bl_export *export);

bool bl_export_close(bl_export *export, bl_error *error);

/* Of the array with this index, below BL_EXPORT_FILES. */
const char *bl_export_path(bl_arena *arena, const char *prefix, int index);

#endif
