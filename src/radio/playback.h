/* A recording as an unbroken stream, once or in a loop. Its gaps become silence. */
#ifndef BEAMLOOP_RADIO_PLAYBACK_H
#define BEAMLOOP_RADIO_PLAYBACK_H

#include "core/arena.h"

#include <beamloop/radio.h>

enum { BL_PLAYBACK_BLOCK = 16384 };

/* All zero is a closed one. */
typedef struct {
    bl_arena arena;
    bl_radio *reader;
    bl_radio_info info;
    bool loop;
    uint64_t n_invalid; /* values that were not finite, in the first pass; they become zero */
    uint64_t n_passes;  /* that have ended */

    bl_cf32 *block[BL_MAX_ANTENNAS], *kept[BL_MAX_ANTENNAS];
    uint64_t n_silent, position; /* still to give before the block; and within the pass */
    size_t n_block, n_given;     /* of the block */
    size_t n_kept, max_kept;
    bool ended, from_memory;
} bl_playback;

/* Takes the reader over. Close it even on failure. */
bool bl_playback_open(bl_playback *playback, bl_radio *reader, bool loop, bl_error *error);
void bl_playback_close(bl_playback *playback);

/* Before the first read: the mean power of the samples that are not exactly zero. */
bool bl_playback_measure(bl_playback *playback, double *power, bl_error *error);

/* Fills the channels with up to BL_PLAYBACK_BLOCK samples. It gives fewer only at the end. */
bool bl_playback_read(bl_playback *playback, bl_cf32 *const *channels, size_t *n_samples,
                      bl_error *error);

#endif
