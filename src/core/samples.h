/* The sample ring: the recent samples of all antennas, contiguous across the wrap. */
#ifndef BEAMLOOP_CORE_SAMPLES_H
#define BEAMLOOP_CORE_SAMPLES_H

#include <beamloop/types.h>

/* Samples are addressed by their 64-bit index in the stream. */
typedef struct {
    bl_cf32 *antennas[BL_MAX_ANTENNAS];
    int n_antennas;
    size_t capacity;
} bl_samples;

/* Each antenna's memory is mapped twice in a row, so `capacity` samples follow any index. */
bool bl_samples_map(bl_samples *samples, int n_antennas, size_t min_capacity, bl_error *error);
void bl_samples_unmap(bl_samples *samples);

/* Takes every page now, and zeroes it, so that a live radio's first samples meet no page faults. */
void bl_samples_touch(const bl_samples *samples);

/* A ring that stays small, and so in the cache, until a long frame needs more. All zero is a closed
 * one. */
typedef struct {
    bl_samples samples, spare;
} bl_growing_ring;

bool bl_growing_ring_map(bl_growing_ring *ring, int n_antennas, size_t n_usual, size_t n_most,
                         bl_error *error);
void bl_growing_ring_unmap(bl_growing_ring *ring);

/* Makes room for so many samples, and keeps those that it has before `end`. */
void bl_growing_ring_hold(bl_growing_ring *ring, size_t n_samples, uint64_t end);

static inline bl_cf32 *bl_samples_at(const bl_samples *samples, int antenna, uint64_t index)
{
    return samples->antennas[antenna] + index % samples->capacity;
}

#endif
