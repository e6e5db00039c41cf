/* SigMF metadata. */
#ifndef BEAMLOOP_RADIO_SIGMF_H
#define BEAMLOOP_RADIO_SIGMF_H

#include "core/arena.h"
#include "radio/pmt.h"
#include "radio/sample_format.h"
#include "radio/span.h"

#include <beamloop/radio.h>

#include <jansson.h>

enum { BL_MAX_SIGMF_META_BYTES = 64 << 20 };

/* Samples that were lost before the one at `index` in the data file. */
typedef struct {
    uint64_t index, n_lost;
} bl_sigmf_gap;

/* Bytes that are no samples, before the sample at `index`. */
typedef struct {
    uint64_t index, n_bytes;
} bl_sigmf_header;

/* When the sample at `index` was taken, as core:datetime has it. */
typedef struct {
    uint64_t index;
    const char *text;
} bl_sigmf_date;

/* Where the first sample lies in the stream that the antennas' files were cut from. */
typedef struct {
    enum { BL_ORIGIN_UNKNOWN, BL_ORIGIN_INDEX, BL_ORIGIN_TIME } kind;
    uint64_t index;
    bl_pmt_time time;
} bl_origin;

typedef struct bl_sigmf {
    bl_sample_format format;
    int n_channels;
    double rate_hz, freq_hz; /* 0 if not given */
    double signal_rate_hz;   /* 0 unless the signal is at another rate */
    bool unfinished;         /* the recorder has not closed it */
    const char *hardware;    /* written if not NULL, and not read */
    bl_sigmf_gap *gaps;
    size_t n_gaps;
    bl_sigmf_date *dates; /* in order */
    size_t n_dates;

    /* Read, and not written. The strings are NULL if not given. */
    bl_encoding encoding;
    const char *dataset, *sha512, *needed_extension;
    bl_sigmf_header *headers;
    size_t n_headers;
    uint64_t n_trailing_bytes, last_start;
    bl_origin origin;
    const char *real_datatype; /* which only a WAV dataset may have; then there is no format */
    bool order_assumed;
    bool retuned; /* the captures differ in frequency */
} bl_sigmf;

typedef struct {
    const char *names[BL_MAX_ANTENNAS], *sha512s[BL_MAX_ANTENNAS]; /* a checksum may be NULL */
    int n_streams;
} bl_sigmf_collection;

/* If path names either file of a recording, sets both names and returns true. */
bool bl_sigmf_paths(bl_arena *arena, const char *path, const char **meta_path,
                    const char **data_path);

bool bl_sigmf_read(bl_sigmf *meta, bl_arena *arena, const bl_span *file, bl_error *error);
bool bl_sigmf_read_collection(bl_sigmf_collection *collection, bl_arena *arena, const bl_span *file,
                              bl_error *error);

/* The metadata as it stands, or NULL. */
json_t *bl_sigmf_load(const char *path, bl_error *error);

/* Whether the metadata at path can be read, and has this core:dataset. */
bool bl_sigmf_names_dataset(const char *path, const char *name);

/* Replaces the file in one step. */
bool bl_sigmf_write(const bl_sigmf *meta, const char *path, bl_error *error);

/*
 * Brings a file that bl_sigmf_write made up to date with one more gap, in constant time. n_lost is
 * the sum over all gaps, and date may be NULL.
 */
bool bl_sigmf_append_gap(const bl_sigmf *meta, uint64_t n_lost, const char *date, const char *path,
                         bl_error *error);

/* Fails for a real-valued datatype. */
bool bl_sigmf_check_complex(const bl_sigmf *meta, bl_error *error);

#endif
