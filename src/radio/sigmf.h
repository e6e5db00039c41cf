/* SigMF metadata. */
#ifndef BL_RADIO_SIGMF_H
#define BL_RADIO_SIGMF_H

#include "core/arena.h"

#include <beamloop/radio.h>

/* Samples that were lost before the one at `index` in the data file. */
typedef struct {
    uint64_t index, n_lost;
} bl_sigmf_gap;

typedef struct {
    bl_sample_format format;
    int n_channels;
    double rate_hz, freq_hz;        /* 0 if not given */
    double signal_rate_hz;          /* 0 unless the signal is at another rate */
    bool unfinished;                /* the recorder has not closed it */
    const char *hardware, *started; /* written if not NULL, and not read */
    bl_sigmf_gap *gaps;
    size_t n_gaps;
} bl_sigmf;

/* If path names either file of a recording, sets both names and returns true. */
bool bl_sigmf_paths(bl_arena *arena, const char *path, const char **meta_path,
                    const char **data_path);

bool bl_sigmf_read(bl_sigmf *meta, bl_arena *arena, const char *path, bl_error *error);

/* Replaces the file in one step. */
bool bl_sigmf_write(const bl_sigmf *meta, const char *path, bl_error *error);

#endif
