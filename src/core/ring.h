/* Lock-free bounded rings, for one producer and one consumer, and a bell to sleep on. */
#ifndef BEAMLOOP_CORE_RING_H
#define BEAMLOOP_CORE_RING_H

#include "core/arena.h"

#include <semaphore.h>
#include <stdatomic.h>

/* A ring of fixed-size slots, filled and read in place. */
typedef struct {
    _Alignas(64) _Atomic uint64_t n_pushed;
    _Alignas(64) _Atomic uint64_t n_popped;
    _Alignas(64) char *slots;
    size_t slot_bytes, n_slots;
} bl_ring;

void bl_ring_init(bl_ring *ring, bl_arena *arena, size_t n_slots, size_t slot_bytes);

/* The producer fills the claimed slot, then pushes it. NULL if the ring is full. */
void *bl_ring_claim(bl_ring *ring);
void bl_ring_push(bl_ring *ring);

/* The oldest slot, or NULL. The producer may look too, since only it writes slots. */
void *bl_ring_peek(bl_ring *ring);
void bl_ring_pop(bl_ring *ring);

/* The slots in use, as any thread may see them. */
size_t bl_ring_fill(bl_ring *ring);

/* Samples of all antennas, addressed by their 64-bit index in the stream. */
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

static inline bl_cf32 *bl_samples_at(const bl_samples *samples, int antenna, uint64_t index)
{
    return samples->antennas[antenna] + index % samples->capacity;
}

/* One thread waits, and any may ring. Ringing takes no lock, and is free while that one works. */
typedef struct {
    _Alignas(64) atomic_int state;
    sem_t semaphore;
} bl_wakeup;

/* On Linux a semaphore holds no resource, so a bell needs no teardown. */
void bl_wakeup_init(bl_wakeup *wakeup);
void bl_wakeup_signal(bl_wakeup *wakeup);

/* Sleeps, unless the bell has rung since the last wait. */
void bl_wakeup_wait(bl_wakeup *wakeup);

#endif
