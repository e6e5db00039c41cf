#include "core/ring.h"

#include "core/numeric.h"

void bl_ring_init(bl_ring *ring, bl_arena *arena, size_t n_slots, size_t slot_bytes)
{
    atomic_init(&ring->n_pushed, 0);
    atomic_init(&ring->n_popped, 0);
    ring->n_slots = n_slots;
    ring->slot_bytes = bl_round_up(slot_bytes, 64);
    ring->slots = bl_arena_alloc(arena, n_slots, ring->slot_bytes);
}

static void *slot(const bl_ring *ring, uint64_t count)
{
    return ring->slots + count % ring->n_slots * ring->slot_bytes;
}

void *bl_ring_claim(bl_ring *ring)
{
    const uint64_t n_pushed = atomic_load(&ring->n_pushed);
    return n_pushed - atomic_load(&ring->n_popped) < ring->n_slots ? slot(ring, n_pushed) : NULL;
}

void bl_ring_push(bl_ring *ring)
{
    atomic_fetch_add(&ring->n_pushed, 1);
}

void *bl_ring_peek(bl_ring *ring)
{
    const uint64_t n_popped = atomic_load(&ring->n_popped);
    return n_popped != atomic_load(&ring->n_pushed) ? slot(ring, n_popped) : NULL;
}

void bl_ring_pop(bl_ring *ring)
{
    atomic_fetch_add(&ring->n_popped, 1);
}

size_t bl_ring_fill(bl_ring *ring)
{
    const uint64_t n_popped = atomic_load(&ring->n_popped);
    return (size_t)(atomic_load(&ring->n_pushed) - n_popped);
}
