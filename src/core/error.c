#include "core/error.h"

static _Thread_local bl_failure last;

void bl_error_raise(bl_error_code code, bl_error *error, const char *format, ...)
{
    /* Apart from both copies, since an argument may point into either. */
    bl_error fresh = {""};
    va_list arguments;
    va_start(arguments, format);
    bl_message_vappend(fresh.message, sizeof fresh.message, format, arguments);
    va_end(arguments);
    last = (bl_failure){code, fresh};
    if (error)
        *error = fresh;
}

void bl_error_prefix(bl_error *error, const char *format, ...)
{
    char context[sizeof error->message / 2] = "";
    va_list arguments;
    va_start(arguments, format);
    bl_message_vappend(context, sizeof context, format, arguments);
    va_end(arguments);
    bl_error_raise(last.code ? last.code : BL_ERROR_VALUE, error, "%s: %s", context,
                   error ? error->message : last.error.message);
}

bl_failure bl_last_failure(void)
{
    return last;
}

bl_error_code bl_last_error_code(void)
{
    return last.code;
}

const char *bl_last_error_message(void)
{
    return last.error.message;
}
