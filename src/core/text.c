#include "core/text.h"

#include "core/error.h"
#include "core/numeric.h"

#include <ctype.h>
#include <errno.h>
#include <iconv.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <time.h>

/* Our files start with ASCII, so their zero bytes give wide text away even without a mark. */
const char *bl_text_wide_encoding(const char *bytes, size_t n_bytes)
{
    if (n_bytes < 4)
        return NULL;
    if (!memcmp(bytes, "\xff\xfe\0\0", 4) || !memcmp(bytes, "\0\0\xfe\xff", 4))
        return bytes[0] ? "UTF-32LE" : "UTF-32BE";
    if (!memcmp(bytes, "\xff\xfe", 2) || (bytes[0] && !bytes[1] && bytes[2] && !bytes[3]))
        return "UTF-16LE";
    if (!memcmp(bytes, "\xfe\xff", 2) || (!bytes[0] && bytes[1] && !bytes[2] && bytes[3]))
        return "UTF-16BE";
    return NULL;
}

/* Frees its input. */
static char *to_utf8(char *bytes, size_t *n_bytes, const char *encoding)
{
    size_t n_in = *n_bytes, n_free = 2 * n_in;
    char *text = calloc(1, n_free + 1), *in = bytes, *out = text;
    iconv_t converter = iconv_open("UTF-8", encoding);
    const bool opened = (intptr_t)converter != -1;
    if (text && opened && iconv(converter, &in, &n_in, &out, &n_free) != (size_t)-1) {
        *n_bytes = (size_t)(out - text);
    } else {
        free(text);
        text = NULL;
    }
    if (opened)
        iconv_close(converter);
    free(bytes);
    return text;
}

static char *read_bytes(const char *path, size_t max_bytes, size_t *n_bytes, bl_error *error)
{
    FILE *file = fopen(path, "rbe");
    char *bytes = file ? calloc(1, max_bytes + 2) : NULL;
    if (bytes)
        *n_bytes = fread(bytes, 1, max_bytes + 1, file);
    bool ok = bytes && !ferror(file);
    if (!ok)
        bl_error_raise(BL_ERROR_IO, error, "cannot read %s: %s", path, strerror(errno));
    else if (*n_bytes > max_bytes)
        ok = bl_fail_as(FORMAT, error, "%s is larger than the limit of %zu KiB", path,
                        max_bytes >> 10);
    if (file)
        fclose(file);
    if (ok)
        return bytes;
    free(bytes);
    return NULL;
}

char *bl_text_read(const char *path, size_t max_bytes, bl_error *error)
{
    size_t n_bytes = 0;
    char *text = read_bytes(path, max_bytes, &n_bytes, error);
    return text ? bl_text_decode(text, n_bytes, path, error) : NULL;
}

char *bl_text_decode(char *bytes, size_t n_bytes, const char *name, bl_error *error)
{
    char *text = bytes;
    const char *encoding = bl_text_wide_encoding(text, n_bytes);
    if (encoding)
        text = to_utf8(text, &n_bytes, encoding);
    if (!text || strlen(text) != n_bytes) {
        bl_error_raise(BL_ERROR_FORMAT, error, "%s is not a text file", name);
        free(text);
        return NULL;
    }
    if (n_bytes >= 3 && !memcmp(text, "\xef\xbb\xbf", 3))
        memmove(text, text + 3, n_bytes - 2);
    return text;
}

char *bl_text_trim(char *text)
{
    while (isspace((unsigned char)*text))
        text++;
    for (size_t n = strlen(text); n > 0 && isspace((unsigned char)text[n - 1]); n--)
        text[n - 1] = '\0';
    return text;
}

char *bl_text_next(char **list, const char *separators)
{
    char *item = strsep(list, separators);
    return item ? bl_text_trim(item) : NULL;
}

char *bl_text_next_line(char **text)
{
    char *line = *text, *end = line + strcspn(line, "\r\n");
    if (!*line)
        return NULL;
    *text = end + (end[0] == '\r' && end[1] == '\n' ? 2 : end[0] != '\0');
    *end = '\0';
    return line;
}

bool bl_text_ends_with(const char *text, const char *suffix)
{
    const size_t n_text = strlen(text), n_suffix = strlen(suffix);
    return n_text >= n_suffix && !strcasecmp(text + n_text - n_suffix, suffix);
}

static int fold(char c)
{
    return c == '_' || c == ' ' ? '-' : tolower((unsigned char)c);
}

bool bl_names_match(const char *a, const char *b)
{
    while (*a && fold(*a) == fold(*b))
        a++, b++;
    return !*a && !*b;
}

int bl_names_distance(const char *a, const char *b)
{
    enum { MAX_LETTERS = 63 };
    const int n_a = (int)strnlen(a, MAX_LETTERS), n_b = (int)strnlen(b, MAX_LETTERS);
    int row[MAX_LETTERS + 1] = {0};
    for (int j = 0; j <= n_b; j++)
        row[j] = j;
    for (int i = 1; i <= n_a; i++) {
        int diagonal = row[0]++;
        for (int j = 1; j <= n_b; j++) {
            const int replace = diagonal + (fold(a[i - 1]) != fold(b[j - 1]));
            diagonal = row[j];
            row[j] = BL_MIN(replace, BL_MIN(row[j], row[j - 1]) + 1);
        }
    }
    return row[n_b];
}

void bl_text_append(char *text, size_t size, const char *format, ...)
{
    const size_t n = strlen(text);
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text + n, size - n, format, arguments);
    va_end(arguments);
}

void bl_text_now(char *text, size_t size)
{
    const time_t now = time(NULL);
    strftime(text, size, "%Y-%m-%dT%H:%M:%SZ", gmtime_r(&now, &(struct tm){0}));
}
