/* INI files: inih parses, and this adds line numbers and takes what editors do to a line. */
#include "core/text.h"

#include "core/error.h"

#include <ctype.h>
#include <ini.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { MAX_FILE_BYTES = 1 << 20, MAX_KEYS = 4096, MAX_NAME_BYTES = 190 };

typedef struct {
    char *rest, *value;
    int line;
    bool failed;
    bl_ini_handler handler;
    void *context;
    bl_error *error;
    char section[MAX_NAME_BYTES];
    int n_keys;
    char (*keys)[2 * MAX_NAME_BYTES];
} reader;

/* Where the quotation that opens at c closes, or NULL. Outside a command, "it's" opens none. */
static const char *end_of_quote(const char *line, const char *c)
{
    if (*c != '"' && *c != '\'')
        return NULL;
    const bool in_word = c > line && isalnum((unsigned char)c[-1]) &&
                         strncasecmp(line + strspn(line, " \t"), "command", 7) != 0;
    return in_word ? NULL : strchr(c + 1, *c);
}

/* No-break spaces and typographic minus signs come along when values are pasted from documents. */
static void plain_punctuation(char *line)
{
    char *out = line;
    for (const char *c = line; *c; out++) {
        const bool is_space = !strncmp(c, "\xc2\xa0", 2), is_minus = !strncmp(c, "\xe2\x88\x92", 3);
        *out = (char)(is_space ? ' ' : is_minus ? '-' : *c);
        c += is_space ? 2 : is_minus ? 3 : 1;
    }
    *out = '\0';
}

static void cut_comment(char *line)
{
    const char *quoted_to = NULL;
    for (char *c = line; *c; c++) {
        if (!quoted_to || c > quoted_to)
            quoted_to = end_of_quote(line, c);
        if (!quoted_to && (*c == '#' || *c == ';') &&
            (c == line || c[-1] == ' ' || c[-1] == '\t')) {
            *c = '\0';
            return;
        }
    }
}

static char *next_line(char *out, int size, void *stream)
{
    reader *r = stream;
    char *line = r->failed ? NULL : bl_text_next_line(&r->rest);
    if (!line)
        return NULL;
    r->line++;
    plain_punctuation(line);
    cut_comment(line);
    line = bl_text_trim(line); /* inih would join an indented line to the one before */
    /* inih has room for short lines only, so the value goes around it. */
    const size_t n_name = *line == '[' ? strlen(line) : strcspn(line, "=:");
    if (n_name + 4 > (size_t)size || n_name >= MAX_NAME_BYTES) {
        bl_error_raise(BL_ERROR_FORMAT, r->error,
                       "expected [section] or key = value, with a name of under %d characters",
                       MAX_NAME_BYTES);
        r->failed = true;
        return NULL;
    }
    r->value = line + n_name + (line[n_name] != '\0');
    snprintf(out, (size_t)size, "%.*s", (int)(r->value - line), line);
    /* inih passes over a section without keys, and cuts long names short. */
    char *end = *line == '[' ? strchr(line, ']') : NULL;
    if (end) {
        *end = '\0';
        snprintf(r->section, sizeof r->section, "%s", bl_text_trim(line + 1));
        r->failed =
            end[1] ? !bl_fail_as(FORMAT, r->error, "a section's name must stand alone on its line")
                   : !r->handler(r->context, r->section, "", "", r->error);
    }
    return r->failed ? NULL : out;
}

static bool remember_key(reader *r, const char *section, const char *key)
{
    if (!*key)
        return bl_fail_as(FORMAT, r->error, "a value has no key");
    if (r->n_keys == MAX_KEYS)
        return bl_fail_as(FORMAT, r->error, "more than %d keys", MAX_KEYS);
    char *name = r->keys[r->n_keys];
    snprintf(name, sizeof *r->keys, "%s]%s", section, key);
    for (int i = 0; i < r->n_keys; i++)
        if (bl_names_match(r->keys[i], name))
            return bl_fail_as(FORMAT, r->error, "'%s' is set twice", key);
    r->n_keys++;
    return true;
}

static int on_key(void *context, const char *section, const char *key, const char *value)
{
    reader *r = context;
    char *unquoted = bl_text_trim(r->value);
    (void)value;
    section = r->section;
    const size_t n = strlen(unquoted);
    if (n >= 2 && strchr("\"'", *unquoted) && unquoted[n - 1] == *unquoted) {
        unquoted[n - 1] = '\0';
        unquoted++;
    }
    r->failed =
        !remember_key(r, section, key) || !r->handler(r->context, section, key, unquoted, r->error);
    return !r->failed;
}

bool bl_ini_parse(char *text, const char *name, bl_ini_handler handler, void *context,
                  bl_error *error)
{
    reader r = {.handler = handler, .context = context, .error = error};
    r.rest = text;
    r.keys = calloc(MAX_KEYS, sizeof *r.keys);
    const int bad_line = r.keys ? ini_parse_stream(next_line, &r, on_key, &r) : -1;
    free(r.keys);
    if (bad_line < 0)
        return bl_fail_as(MEMORY, error, "out of memory");
    if (bad_line > 0 && !(r.failed && bad_line == r.line))
        return bl_fail_as(FORMAT, error, "%s line %d: expected [section] or key = value", name,
                          bad_line);
    if (r.failed) {
        /* To the caller, a bad key or value in there is a bad file. */
        const bl_error_code code = bl_last_error_code();
        bl_error_raise(code == BL_ERROR_KEY || code == BL_ERROR_VALUE ? BL_ERROR_FORMAT : code,
                       error, "%s", error ? error->message : bl_last_error_message());
        return bl_fail_in(error, "%s line %d", name, r.line);
    }
    return r.n_keys > 0 || *r.section ||
           bl_fail_as(FORMAT, error, "%s is empty: it sets no key", name);
}

bool bl_ini_read(const char *path, bl_ini_handler handler, void *context, bl_error *error)
{
    char *text = bl_text_read(path, MAX_FILE_BYTES, error);
    const bool ok = text && bl_ini_parse(text, path, handler, context, error);
    free(text);
    return ok;
}
