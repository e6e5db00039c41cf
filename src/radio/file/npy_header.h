/* NumPy's .npy: a magic string, a version, a length, a Python dictionary, and the values. */
#ifndef BEAMLOOP_RADIO_FILE_NPY_HEADER_H
#define BEAMLOOP_RADIO_FILE_NPY_HEADER_H

#include "radio/sample_format.h"
#include "radio/span.h"

enum { BL_NPY_MAX_AXES = 4 };

typedef struct {
    bl_encoding encoding;
    bool fortran_order;
    int n_axes;
    uint64_t shape[BL_NPY_MAX_AXES]; /* 1 past the last axis */
    uint64_t data_at;
} bl_npy_header;

/* Fails unless the array is complex. max_axes is 2 or 4. The caller checks the file's length. */
bool bl_npy_read_header(bl_npy_header *header, const bl_span *file, int max_axes, bl_error *error);

#endif
