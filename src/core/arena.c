#include "core/arena.h"

#include "core/error.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

enum { ALIGNMENT = 64 };

void *bl_arena_alloc(bl_arena *arena, size_t count, size_t size)
{
    /* calloc leaves large blocks untouched, so room for the longest frame costs nothing unused. */
    void **block = count <= SIZE_MAX / 2 / size ? calloc(1, count * size + ALIGNMENT) : NULL;
    if (!block) {
        arena->failed = true;
        return NULL;
    }
    *block = arena->newest;
    arena->newest = block;
    return (char *)block + ALIGNMENT - (uintptr_t)block % ALIGNMENT;
}

char *bl_arena_printf(bl_arena *arena, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    const size_t size = (size_t)vsnprintf(NULL, 0, format, arguments) + 1;
    va_end(arguments);
    char *text = BL_NEW(arena, char, size);
    if (text) {
        va_start(arguments, format);
        vsnprintf(text, size, format, arguments);
        va_end(arguments);
    }
    return text;
}

bool bl_arena_check(const bl_arena *arena, bl_error *error)
{
    return !arena->failed || bl_fail_as(MEMORY, error, "out of memory");
}

void bl_arena_free(bl_arena *arena)
{
    void **block = arena->newest;
    *arena = (bl_arena){0};
    while (block) {
        void **older = *block;
        free(block);
        block = older;
    }
}

void *bl_arena_object(size_t size, bl_error *error)
{
    bl_arena arena = {0};
    bl_arena *object = bl_arena_alloc(&arena, 1, size);
    if (object)
        *object = arena;
    else
        bl_arena_check(&arena, error);
    return object;
}
