#ifndef BEAMLOOP_RADIO_EXCERPT_H
#define BEAMLOOP_RADIO_EXCERPT_H

#include "core/arena.h"

/* The loudest stretch that a radio has read, as the device gave it, for diagnosis. */
typedef struct {
    bl_cf32 *channels[BL_MAX_ANTENNAS];
    size_t n_samples, capacity;
    float peak_powers[3]; /* of its loudest blocks: the third is past any short transient */
} bl_excerpt;

void bl_excerpt_init(bl_excerpt *excerpt, bl_arena *arena, int n_channels);

/* Skips leading silence, and starts over when something 6 dB louder comes. */
void bl_excerpt_add(bl_excerpt *excerpt, bl_cf32 *const *channels, int n_channels,
                    size_t n_samples);

#endif
