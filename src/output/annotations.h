/* Decoded frames as SigMF annotations. */
#ifndef BEAMLOOP_OUTPUT_ANNOTATIONS_H
#define BEAMLOOP_OUTPUT_ANNOTATIONS_H

#include "core/files.h"

#include <beamloop/rx.h>

#include <jansson.h>

enum { BL_MAX_ANNOTATIONS = 200000 }; /* bounds the memory */

/* All zero is a closed one, on which every call succeeds and does nothing. */
typedef struct {
    const char *path, *source; /* the source is the recording's own metadata, or NULL */
    const char *dataset;       /* the one file that holds the samples as SigMF would, or NULL */
    const bl_radio_info *info;
    const bl_profile *profile;
    bool format_is_guess, rate_is_guess;
    bl_output reserved;
    json_t *frames;
    uint64_t n_left_out;
    bool has_frames;    /* which bear out the format */
    bool is_withheld;   /* for want of those */
    bool metadata_only; /* the file that was written cannot name its samples */
} bl_annotations;

/* The caller has set the fields up to `rate_is_guess`. A path of NULL asks for the source itself.
 */
bool bl_annotations_open(bl_annotations *annotations, bl_error *error);

/* The frame's place counts the radio's own samples. */
void bl_annotations_add(bl_annotations *annotations, const bl_frame *frame);

/* With `write`, replaces the file in one step. Other programs' annotations are kept. */
bool bl_annotations_close(bl_annotations *annotations, bool write, bl_error *error);

#endif
