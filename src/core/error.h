/* How the library fails: a message for the caller's bl_error, and a code for the calling thread. */
#ifndef BEAMLOOP_CORE_ERROR_H
#define BEAMLOOP_CORE_ERROR_H

#include "core/message.h"

#include <beamloop/error.h>

/* The formats here may hold the marks of core/message.h. */
void bl_error_raise(bl_error_code code, bl_error *error, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
#define bl_error_set(error, ...) bl_error_raise(BL_ERROR_VALUE, error, __VA_ARGS__)

/* Puts "context: " before the message that is already there, and keeps its code. */
void bl_error_prefix(bl_error *error, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* Macros, so that the compiler and the analyser see the false. `kind` is IO, FORMAT and so on. */
#define bl_fail(error, ...) (bl_error_set(error, __VA_ARGS__), false)
#define bl_fail_as(kind, error, ...) (bl_error_raise(BL_ERROR_##kind, error, __VA_ARGS__), false)
#define bl_fail_in(error, ...) (bl_error_prefix(error, __VA_ARGS__), false)

/* Opens a public function: `pointers` is those of its arguments that it needs, joined by &&. */
#define BL_GIVEN(error, pointers) \
    ((pointers) || bl_fail(error, "%s was given NULL for an argument that it needs", __func__))

/* For that: whether there is an array, with a pointer for each channel. */
static inline bool bl_has_channels(const bl_cf32 *const *channels, int n_channels)
{
    for (int c = 0; channels && c < n_channels; c++)
        if (!channels[c])
            return false;
    return channels != NULL;
}

/* A failure, kept to be told later: on another thread, or after a teardown that may fail too. */
typedef struct {
    bl_error_code code;
    bl_error error;
} bl_failure;

bl_failure bl_last_failure(void);

static inline bool bl_fail_again(bl_error *error, const bl_failure *failure)
{
    bl_error_raise(failure->code, error, "%s", failure->error.message);
    return false;
}

#endif
