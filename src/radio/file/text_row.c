#include "radio/file/text_row.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

enum { MAX_CELL_BYTES = 128 };
static const char digits[] = "0123456789";

void bl_row_tidy(char *row)
{
    const char *first = row + strspn(row, " ");
    const bool has_unit = strpbrk(row, "ij") != NULL;
    /* C++ and Octave write (re,im). */
    const bool has_pairs =
        *first == '(' && !has_unit && first[strcspn(first, ",)")] == ',' && !strpbrk(row, ";\t");
    if (!has_unit && !has_pairs)
        return;
    char *out = row;
    for (const char *c = row; *c; c++) {
        if (has_pairs && strchr("()", *c)) {
            *out++ = *c == ')' && c[1] != ',' ? ',' : ' ';
        } else if (has_unit && c[0] == ' ' && (c[1] == '+' || c[1] == '-') && c[2] == ' ') {
            *out++ = c[1]; /* MATLAB displays 1 + 2i */
            c += 2;
        } else {
            *out++ = *c;
        }
    }
    *out = '\0';
}

static bool precedes_three_digits(const char *c)
{
    return strspn(c + 1, digits) == 3;
}

/* Copies the cell with a decimal point, and without the marks that can only part thousands. */
static bool respell(const char *cell, char *out, bl_cell_value *v)
{
    const char *point = strrchr(cell, '.'), *comma = strrchr(cell, ',');
    const char *last = !point || (comma && comma > point) ? comma : point;
    v->mark = last ? *last : '\0';
    for (const char *c = cell; *c; c++) {
        const bool follows_digit = c > cell && isdigit((unsigned char)c[-1]);
        if (*c == v->mark)
            *out++ = '.';
        else if (!strchr(".,' ", *c))
            *out++ = *c;
        else if (!follows_digit || !precedes_three_digits(c))
            return false;
    }
    *out = '\0';
    const char *whole = cell + strspn(cell, "+-");
    v->may_be_group = last && *whole != '0' && last > whole && last - whole <= 3 &&
                      precedes_three_digits(last) && !last[4];
    return true;
}

static bool is_unit(const char *text)
{
    return *text && strchr("ijIJ", *text) && !text[1];
}

bool bl_cell_parse(const char *cell, locale_t plain, bl_cell_value *v)
{
    char copy[MAX_CELL_BYTES], *text = copy, *end = NULL;
    *v = (bl_cell_value){0};
    /* Hexadecimal does not say where its sign bit is. */
    if (strlen(cell) >= sizeof copy || strpbrk(cell, "xX") || !respell(cell, copy, v))
        return false;
    const size_t n = strlen(copy);
    const bool bracketed = n > 2 && copy[0] == '(' && copy[n - 1] == ')';
    if (bracketed) {
        copy[n - 1] = '\0';
        text++;
    }
    v->re = strtod_l(text, &end, plain);
    if (end == text)
        return false;
    if (!*end)
        return !bracketed; /* accountants write a negative number so */
    v->is_complex = true;
    if (is_unit(end)) {
        v->im = v->re;
        v->re = 0;
        return true;
    }
    if (*end != '+' && *end != '-')
        return false;
    text = end + (end[0] == '+' && end[1] == '-');
    v->im = strtod_l(text, &end, plain);
    if (end == text) { /* a spreadsheet's 3+i */
        v->im = *text == '-' ? -1 : 1;
        end++;
    }
    return is_unit(end);
}
