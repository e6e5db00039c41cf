/* The loudest stretch that a radio has read, as the device gave it, for diagnosis. */
#ifndef BEAMLOOP_RADIO_EXCERPT_H
#define BEAMLOOP_RADIO_EXCERPT_H

#include "core/arena.h"

typedef struct {
    bl_cf32 *channels[BL_MAX_ANTENNAS];
    size_t n_samples, capacity;
    float peak_powers[3]; /* of its loudest blocks: the third is past any short transient */
} bl_excerpt;

void bl_excerpt_init(bl_excerpt *excerpt, bl_arena *arena, int n_channels);

static inline bool bl_excerpt_is_full(const bl_excerpt *excerpt)
{
    return excerpt->n_samples == excerpt->capacity;
}

/* Whether these samples are 6 dB louder, as judged from about so many of them. */
enum { BL_EXCERPT_PROBES = 16 };
bool bl_excerpt_is_outdone(const bl_excerpt *excerpt, bl_cf32 *const *channels, int n_channels,
                           size_t n_samples);

/* Skips leading silence, and starts over when something 6 dB louder comes. */
void bl_excerpt_add(bl_excerpt *excerpt, bl_cf32 *const *channels, int n_channels,
                    size_t n_samples);

#endif
