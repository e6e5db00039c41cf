#include "core/message.h"

#include <stdbool.h>
#include <stdio.h>
#include <string.h>

enum { MAX_FORMAT_BYTES = 1024 };

static bool as_flags;

void bl_spell_settings_as_flags(void)
{
    as_flags = true;
}

static void put(char *text, size_t size, const char *part, size_t n_part)
{
    const size_t n = strlen(text);
    snprintf(text + n, size - n, "%.*s", (int)n_part, part);
}

static void put_mark(char *text, size_t size, const char *mark, const char *end)
{
    const char *bar = memchr(mark, '|', end - mark), *space = memchr(mark, ' ', end - mark);
    if (bar && as_flags) {
        put(text, size, mark, bar - mark);
    } else if (bar) {
        put(text, size, bar + 1, end - bar - 1);
    } else if (as_flags) {
        put(text, size, "--", 2);
        put(text, size, mark, end - mark);
    } else {
        put(text, size, "`", 1);
        put(text, size, mark, (space ? space : end) - mark);
        if (space) {
            put(text, size, " =", 2);
            put(text, size, space, end - space);
        }
        put(text, size, "`", 1);
    }
}

const char *bl_spell(char *text, size_t size, const char *marked)
{
    *text = '\0';
    for (const char *start, *end; (start = strstr(marked, "{{")) && (end = strstr(start, "}}"));
         marked = end + 2) {
        put(text, size, marked, start - marked);
        put_mark(text, size, start + 2, end);
    }
    put(text, size, marked, strlen(marked));
    return text;
}

void bl_message_vappend(char *text, size_t size, const char *format, va_list arguments)
{
    char spelt[MAX_FORMAT_BYTES];
    const size_t n = strlen(text);
    vsnprintf(text + n, size - n, bl_spell(spelt, sizeof spelt, format), arguments);
}

void bl_message_append(char *text, size_t size, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    bl_message_vappend(text, size, format, arguments);
    va_end(arguments);
}
