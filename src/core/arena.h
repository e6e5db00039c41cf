/*
 * Memory that lives as long as its owner. An object takes all its buffers at start-up, checks
 * `failed` once, and frees them together, so a half-built one needs no special teardown.
 */
#ifndef BEAMLOOP_CORE_ARENA_H
#define BEAMLOOP_CORE_ARENA_H

#include <beamloop/types.h>

typedef struct {
    void *newest;
    bool failed;
} bl_arena;

/* Zeroed and aligned to a cache line; NULL on failure. */
void *bl_arena_alloc(bl_arena *arena, size_t count, size_t size);
#define BL_NEW(arena, type, count) ((type *)bl_arena_alloc(arena, (size_t)(count), sizeof(type)))

char *bl_arena_printf(bl_arena *arena, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* Fails with "out of memory" if any allocation has. */
bool bl_arena_check(const bl_arena *arena, bl_error *error);

/* The arena may itself sit in the memory that it frees. */
void bl_arena_free(bl_arena *arena);

/* A zeroed object whose first member is the arena that holds it. */
void *bl_arena_object(size_t size, bl_error *error);

#endif
