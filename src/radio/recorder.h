/*
 * Records what a radio reads, as SigMF, from a thread of its own. A live radio is never held up by
 * the disk: what does not fit the ring is dropped and counted. Every gap starts a new capture, and
 * the metadata always reaches the disk before the samples that it speaks of.
 */
#ifndef BEAMLOOP_RADIO_RECORDER_H
#define BEAMLOOP_RADIO_RECORDER_H

#include "core/arena.h"
#include "core/files.h"

#include <beamloop/radio.h>

typedef struct bl_recorder bl_recorder;

typedef struct {
    uint64_t n_samples, n_dropped, n_gaps;
} bl_recorder_stats;

/*
 * path names either file of the recording, or their stem. format may be unknown, for the radio's.
 * No file is replaced before the radio's first samples.
 */
bl_recorder *bl_recorder_open(bl_radio *radio, const char *path, bl_sample_format format,
                              bl_error *error);

/* Call it once the radio is no longer read. stats may be NULL. */
bool bl_recorder_close(bl_recorder *recorder, bl_recorder_stats *stats, bl_error *error);

/* From the stem, or from the name of either file. */
void bl_recorder_paths(bl_arena *arena, const char *path, const char **meta_path,
                       const char **data_path);

#endif
