/* The program's messages on standard error. */
#include "common/cli.h"

#include <stdarg.h>
#include <stdatomic.h>
#include <string.h>

static atomic_bool clears_line;
static char speaker[64];

void cli_print_message(void *context, bl_message_kind kind, const char *text)
{
    char line[2048];
    (void)context;
    snprintf(line, sizeof line, "%s", text);
    /* Text from a file or an argument must not drive the terminal. */
    for (char *c = line; *c; c++)
        if ((unsigned char)*c < ' ' || *c == 0x7f)
            *c = '?';
    fprintf(stderr, "%s%s%s%s\n", atomic_load(&clears_line) ? "\r\033[K" : "",
            kind == BL_MESSAGE_WARNING ? "beamloop: " : "", speaker, line);
}

static void print_line(bl_message_kind kind, const char *format, va_list arguments)
{
    char line[2048];
    vsnprintf(line, sizeof line, format, arguments);
    cli_print_message(NULL, kind, line);
}

void cli_clear_before_messages(void)
{
    atomic_store(&clears_line, true);
}

void cli_set_speaker(const char *name)
{
    snprintf(speaker, sizeof speaker, "[%s] ", name);
}

void cli_say(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    print_line(BL_MESSAGE_NOTE, format, arguments);
    va_end(arguments);
}

void cli_warn(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    print_line(BL_MESSAGE_WARNING, format, arguments);
    va_end(arguments);
}

void cli_print_quoted(FILE *to, const char *word)
{
    static const char plain[] = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789"
                                "_-+./:,=@";
    if (*word && !word[strspn(word, plain)]) {
        fputs(word, to);
        return;
    }
    fputc('\'', to);
    for (; *word; word++) {
        if (*word == '\'')
            fputs("'\\''", to);
        else
            fputc(*word, to);
    }
    fputc('\'', to);
}
