#ifndef BEAMLOOP_CORE_ERROR_H
#define BEAMLOOP_CORE_ERROR_H

#include <beamloop/types.h>

void bl_error_set(bl_error *error, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* Puts "context: " before the message that is already there. */
void bl_error_prefix(bl_error *error, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* Macros, so that the compiler and the analyser see the false. */
#define bl_fail(error, ...) (bl_error_set(error, __VA_ARGS__), false)
#define bl_fail_in(error, ...) (bl_error_prefix(error, __VA_ARGS__), false)

#endif
