/* Finds the samples in what people record: raw files, SigMF, WAV, NumPy, MATLAB and text. */
#ifndef BEAMLOOP_RADIO_FILE_CAPTURE_H
#define BEAMLOOP_RADIO_FILE_CAPTURE_H

#include "core/text.h"
#include "radio/driver.h"
#include "radio/sigmf.h"
#include "radio/span.h"

#include <stdio.h>

typedef struct {
    uint64_t at, n_bytes; /* within a span */
} bl_byte_range;

/* The interleaved samples of one or more antennas. */
typedef struct {
    bl_span file;
    bl_sigmf meta;          /* filled in for every kind of file */
    uint64_t n_samples;     /* if the file is regular */
    bl_byte_range *extents; /* where the samples lie; with none, they run to the end of the file */
    size_t n_extents;
} bl_capture_stream;

typedef struct {
    bl_device *device; /* gets the paths, and the note */
    bl_capture_stream streams[BL_MAX_ANTENNAS];
    int n_streams;
    int n_raw_channels; /* of the file that is being added, if it does not say */
} bl_capture;

/* Adds the streams of one path. n_raw_channels holds for a file that does not say. */
bool bl_capture_add(bl_capture *capture, const char *path, int n_raw_channels, bl_error *error);

/* Also after a failure. */
void bl_capture_close(bl_capture *capture);

/* Fails if a file with these first bytes holds more than samples. */
bool bl_capture_check_raw(const char *name, const void *head, size_t n_bytes, bl_error *error);

/* Crops the streams to the stretch that they share, if their metadata says that they start apart.
 */
bool bl_capture_align(bl_capture *capture, bl_error *error);

/* The rest is for the files that know one kind of recording each. */

/* A new stream with its own descriptor for the file, or NULL. */
bl_capture_stream *bl_capture_new_stream(bl_capture *capture, const bl_span *file, bl_error *error);

/* For a kind whose samples must be rewritten: a nameless file, which the caller fills and closes.
 */
FILE *bl_capture_start_converting(const bl_span *file, bl_error *error);

/* A new stream of what was written there, or NULL. */
bl_capture_stream *bl_capture_add_converted(bl_capture *capture, FILE *samples, const char *name,
                                            const bl_sigmf *meta, bl_error *error);

/* Opens a file, and counts it as an input. */
bool bl_capture_open(bl_capture *capture, bl_span *file, const char *path, bl_error *error);

/* Tells the user of a guess or an oddity, once. */
void bl_capture_note(bl_capture *capture, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* Fails if an option contradicts what `source` says of the stream. */
bool bl_capture_check_labels(const bl_capture *capture, const bl_capture_stream *stream,
                             const char *source, bl_error *error);

/* Appends to the extents, which must have room. */
void bl_capture_extend(bl_capture_stream *stream, bl_byte_range range);

/* Cuts the extents down to these samples. */
void bl_capture_crop(bl_capture_stream *stream, uint64_t first, uint64_t n_samples);

bool bl_wav_is_header(const bl_span *file);
bool bl_gnuradio_is_header(const void *head, size_t n_bytes);

/* Whether the file has GNU Radio's headers, in it or beside it. */
bool bl_gnuradio_describes(bl_capture *capture, const bl_span *file);

bool bl_capture_add_gnuradio(bl_capture *capture, const bl_span *file, bl_error *error);
bool bl_capture_add_mat(bl_capture *capture, const bl_span *file, bl_error *error);
bool bl_capture_add_text(bl_capture *capture, const bl_span *file, bl_error *error);
bool bl_capture_add_npy(bl_capture *capture, const bl_span *file, bl_error *error);
bool bl_capture_add_wav(bl_capture *capture, const bl_span *file, bl_error *error);
bool bl_capture_add_archive(bl_capture *capture, const bl_span *file, bl_error *error);
bool bl_capture_add_sigmf(bl_capture *capture, const char *meta_path, bl_error *error);
bool bl_capture_add_collection(bl_capture *capture, const char *path, bl_error *error);

#endif
