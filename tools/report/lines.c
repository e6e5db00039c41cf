#include "report/lines.h"

#include "common/cli.h"

#include <errno.h>
#include <iconv.h>
#include <stdlib.h>
#include <string.h>

enum { MAX_LINE_BYTES = 1 << 20, BLOCK_BYTES = 1 << 16 };

typedef struct {
    report_line_handler handler;
    void *context;
    long n_lines;
    bool after_return;
    size_t n_bytes;
    char line[MAX_LINE_BYTES + 1], raw[BLOCK_BYTES], decoded[2 * BLOCK_BYTES];
} reader;

static bool end_line(reader *r, bool has_ending, bl_error *error)
{
    r->line[r->n_bytes] = 0;
    const size_t n_mark = strncmp(r->line, "\xef\xbb\xbf", 3) ? 0 : 3;
    const report_line line = {r->line + n_mark, r->n_bytes - n_mark, has_ending};
    r->n_bytes = 0;
    return r->handler(r->context, &line, ++r->n_lines, error);
}

static bool split(reader *r, const char *end, bl_error *error)
{
    for (const char *c = r->decoded; c < end; c++) {
        const bool completes_crlf = *c == '\n' && r->after_return;
        r->after_return = *c == '\r';
        if (*c == '\r' || *c == '\n') {
            if (!completes_crlf && !end_line(r, true, error))
                return false;
        } else if (r->n_bytes == MAX_LINE_BYTES) {
            return bl_fail(error, "line %ld: longer than the limit of 1 MiB", r->n_lines + 1);
        } else {
            r->line[r->n_bytes++] = *c;
        }
    }
    return true;
}

static bool decode(reader *r, FILE *file, bl_error *error)
{
    size_t n_raw = fread(r->raw, 1, BLOCK_BYTES, file);
    const char *wide = bl_text_wide_encoding(r->raw, n_raw), *encoding = wide ? wide : "UTF-8";
    iconv_t converter = iconv_open("UTF-8", encoding);
    if ((intptr_t)converter == -1)
        return bl_fail(error, "this system cannot convert %s", encoding);
    bool ok = true;
    for (size_t n_new = n_raw; ok && n_new && !cli_interrupted(); n_raw += n_new) {
        char *in = r->raw, *out = r->decoded;
        size_t n_free = sizeof r->decoded;
        /* A character that the block cuts in two stays for the next round. */
        const bool invalid =
            iconv(converter, &in, &n_raw, &out, &n_free) == (size_t)-1 && errno == EILSEQ;
        ok = split(r, out, error);
        if (ok && invalid)
            ok = bl_fail(error, "line %ld: not %s text; give the file that --events wrote",
                         r->n_lines + 1, encoding);
        memmove(r->raw, in, n_raw);
        n_new = ok && !feof(file) && !ferror(file)
                    ? fread(r->raw + n_raw, 1, BLOCK_BYTES - n_raw, file)
                    : 0;
    }
    if (ok && (cli_interrupted() || ferror(file)))
        ok = bl_fail(error, "%s", cli_interrupted() ? "interrupted" : strerror(errno));
    iconv_close(converter);
    return ok && (!r->n_bytes || end_line(r, false, error));
}

bool report_read_lines(const char *path, report_line_handler handler, void *context,
                       bl_error *error)
{
    const bool is_standard = !strcmp(path, "-");
    FILE *file = is_standard ? stdin : fopen(path, "rbe");
    if (!file)
        return bl_fail(error, "%s", strerror(errno));
    reader *r = calloc(1, sizeof *r);
    if (r) {
        r->handler = handler;
        r->context = context;
    }
    const bool ok = r ? decode(r, file, error) : bl_fail(error, "out of memory");
    free(r);
    if (!is_standard)
        fclose(file);
    return ok;
}
