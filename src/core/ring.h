/* A lock-free bounded ring of fixed-size slots, for one producer and one consumer. */
#ifndef BEAMLOOP_CORE_RING_H
#define BEAMLOOP_CORE_RING_H

#include "core/arena.h"

#include <stdatomic.h>

/* Slots are filled and read in place. */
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

#endif
