#include "radio/file/text_lines.h"

#include "core/error.h"
#include "core/numeric.h"
#include "core/text.h"

#include <string.h>

enum { END_OF_DOS_FILE = 0x1a, NO_BREAK_SPACE = 0xa0, MINUS = 0x2212, BYTE_ORDER_MARK = 0xfeff };

typedef struct {
    size_t n_bytes;
    bool big_endian;
} code_unit;

static code_unit unit_of(const char *head, size_t n_bytes)
{
    const char *wide = bl_text_wide_encoding(head, n_bytes);
    return (code_unit){!wide ? 1 : strstr(wide, "16") ? 2 : 4, wide && strstr(wide, "BE")};
}

static uint32_t code_at(const char *bytes, code_unit unit)
{
    uint32_t code = 0;
    for (size_t i = 0; i < unit.n_bytes; i++)
        code = code << 8 | (uint8_t)bytes[unit.big_endian ? i : unit.n_bytes - 1 - i];
    return code;
}

bool bl_looks_like_text(const char *head, size_t n_bytes)
{
    const code_unit unit = unit_of(head, n_bytes);
    const size_t n = n_bytes / unit.n_bytes;
    size_t n_ascii = 0, n_ends = 0, n_digits = 0, n_separators = 0, n_numeric = 0;
    for (size_t i = 0; i < n; i++) {
        const uint32_t code = code_at(head + i * unit.n_bytes, unit);
        const bool ends = code == '\r' || code == '\n' || (code == END_OF_DOS_FILE && i == n - 1);
        if ((code < ' ' && code != '\t' && !ends) || code == 0x7f)
            return false;
        if (code > 0x7f)
            continue;
        n_ascii++;
        n_ends += ends;
        n_digits += code >= '0' && code <= '9';
        n_separators += strchr(",;\t ", (int)code) != NULL;
        n_numeric += strchr("0123456789,;\t +-.eEij()\"", (int)code) != NULL;
    }
    /* Half of an RTL-SDR's bytes are below 128. */
    return n_ends ? 3 * n_ascii > 2 * n && n_digits + n_separators
                  : n_digits && n_separators && n_numeric + 3 >= n && n_numeric > n / 2;
}

/* Minus signs and no-break spaces come from documents and from some locales. */
static void to_ascii(char *line)
{
    static const struct {
        const char *from, *to;
    } signs[] = {{"\xe2\x88\x92", "-"}, {"\xe2\x80\xaf", " "}, {"\xef\xbb\xbf", ""},
                 {"\xc2\xa0", " "},     {"\xa0", " "},         {"\x1a", ""}};
    char *out = line;
    for (const char *c = line; *c;) {
        if ((uint8_t)*c < 0x80 && *c != END_OF_DOS_FILE) {
            *out++ = *c++;
            continue;
        }
        int i = 0;
        while (i < BL_COUNT(signs) && strncmp(c, signs[i].from, strlen(signs[i].from)) != 0)
            i++;
        const char *to = i < BL_COUNT(signs) ? signs[i].to : "?";
        c += i < BL_COUNT(signs) ? strlen(signs[i].from) : 1;
        if (*to)
            *out++ = *to;
    }
    *out = '\0';
}

static char narrow(uint32_t code, code_unit unit)
{
    if (unit.n_bytes == 1 || code < 0x80)
        return (char)(code ? code : '?');
    if (code == MINUS)
        return '-';
    return code == NO_BREAK_SPACE || code == BYTE_ORDER_MARK || code == 0x202f ? ' ' : '?';
}

bool bl_span_lines(const bl_span *file, bl_line_handler handler, void *context,
                   bool (*interrupted)(void), bl_error *error)
{
    char block[1 << 15], line[BL_MAX_TEXT_LINE + 1] = "";
    code_unit unit = {1, false};
    size_t n_line = 0;
    uint64_t number = 1;
    bool ok = true, after_return = false;
    for (uint64_t at = 0; ok && at < file->n_bytes; at += sizeof block) {
        const size_t n = BL_MIN(file->n_bytes - at, sizeof block);
        if (interrupted && interrupted())
            return bl_fail_as(END, error, "interrupted while reading %s", file->name);
        if (!bl_span_read(file, at, block, n, error))
            return false;
        unit = at ? unit : unit_of(block, n);
        for (size_t i = 0; ok && i + unit.n_bytes <= n; i += unit.n_bytes) {
            const char c = narrow(code_at(block + i, unit), unit);
            if (c == '\r' || (c == '\n' && !after_return)) {
                line[n_line] = '\0';
                to_ascii(line);
                ok = handler(context, line, number, error);
                number += ok;
                n_line = 0;
            } else if (n_line == BL_MAX_TEXT_LINE) {
                ok = bl_fail_as(FORMAT, error,
                                "longer than the limit of %d KiB; save one row for each sample",
                                BL_MAX_TEXT_LINE >> 10);
            } else if (c != '\n') {
                line[n_line++] = c;
            }
            after_return = c == '\r';
        }
    }
    if (ok) {
        line[n_line] = '\0';
        to_ascii(line);
        ok = handler(context, line, number, error);
    }
    return ok || bl_fail_in(error, "%s line %ju", file->name, (uintmax_t)number);
}
