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

/* The length of the UTF-8 character here, or 0 if there is none. */
static size_t utf8_length(const unsigned char *c)
{
    const size_t n = *c < 0x80   ? 1
                     : *c < 0xc2 ? 0
                     : *c < 0xe0 ? 2
                     : *c < 0xf0 ? 3
                     : *c < 0xf5 ? 4
                                 : 0;
    for (size_t i = 1; i < n; i++)
        if ((c[i] & 0xc0) != 0x80)
            return 0;
    const bool is_excluded = (*c == 0xe0 && c[1] < 0xa0) || (*c == 0xed && c[1] > 0x9f) ||
                             (*c == 0xf0 && c[1] < 0x90) || (*c == 0xf4 && c[1] > 0x8f);
    return is_excluded ? 0 : n;
}

static size_t utf8_span(const char *text)
{
    const unsigned char *c = (const unsigned char *)text;
    for (size_t n; *c && (n = utf8_length(c));)
        c += n;
    return (size_t)((const char *)c - text);
}

/* Frees its input. Takes bytes that are not UTF-8 for Windows-1252, the commonest code page. */
static char *from_legacy(char *text)
{
    if (!text[utf8_span(text)])
        return text;
    char *converted = malloc(3 * strlen(text) + 1), *out = converted;
    iconv_t converter = iconv_open("UTF-8", "CP1252");
    const bool opened = (intptr_t)converter != -1;
    for (char *in = text; converted && *in;) {
        size_t n_in = utf8_span(in), n_free = 3;
        out = mempcpy(out, in, n_in);
        in += n_in;
        n_in = 1;
        if (*in && (!opened || iconv(converter, &in, &n_in, &out, &n_free) == (size_t)-1)) {
            *out++ = '?';
            in++;
        }
    }
    if (converted)
        *out = '\0';
    if (opened)
        iconv_close(converter);
    free(text);
    return converted;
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
    if (!(text = from_legacy(text)))
        bl_error_raise(BL_ERROR_MEMORY, error, "out of memory");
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

void bl_text_copy_label(char *label, size_t size, const char *text)
{
    size_t n = strnlen(text, size - 1);
    while (n && ((unsigned char)text[n] & 0xc0) == 0x80)
        n--;
    memset(label, 0, size);
    memcpy(label, text, n);
}

void bl_text_now(char *text, size_t size)
{
    const time_t now = time(NULL);
    strftime(text, size, "%Y-%m-%dT%H:%M:%SZ", gmtime_r(&now, &(struct tm){0}));
}

bool bl_text_has_word(const char *list, const char *word)
{
    const size_t n = strlen(word);
    for (const char *at = list; (at = strstr(at, word)); at += n)
        if ((at == list || at[-1] == ' ') && (!at[n] || at[n] == ' '))
            return true;
    return false;
}
