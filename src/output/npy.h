/* A NumPy array on disk that grows by rows. */
#ifndef BEAMLOOP_OUTPUT_NPY_H
#define BEAMLOOP_OUTPUT_NPY_H

#include "core/files.h"

typedef struct {
    bl_output output;
    const char *type; /* NumPy's description, as Python text */
    size_t value_bytes;
    int row_shape[3]; /* 0 ends it */
    uint64_t n_rows;
} bl_npy;

/* Writes the header. The file is valid after each call of either. */
void bl_npy_start(bl_npy *npy);
void bl_npy_append(bl_npy *npy, const void *rows, size_t n_rows);

#endif
