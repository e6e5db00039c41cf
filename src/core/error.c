#include "core/error.h"

#include <stdarg.h>
#include <stdio.h>

void bl_error_set(bl_error *error, const char *format, ...)
{
    if (!error)
        return;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(error->message, sizeof error->message, format, arguments);
    va_end(arguments);
}

void bl_error_prefix(bl_error *error, const char *format, ...)
{
    if (!error)
        return;
    const bl_error cause = *error;
    char context[sizeof error->message / 2];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(context, sizeof context, format, arguments);
    va_end(arguments);
    bl_error_set(error, "%s: %s", context, cause.message);
}
