#include "core/csv.h"

#include "core/text.h"

#include <ctype.h>
#include <string.h>

static bool is_digit(char c)
{
    return isdigit((unsigned char)c);
}

char bl_csv_separator(const char *row)
{
    bool quoted = false, semicolon = false, tab = false, bar = false, space = false;
    bool comma = false, loose_comma = false; /* which cannot be a decimal one */
    row += strspn(row, " ");
    for (const char *c = row; *c; c++) {
        quoted ^= *c == '"';
        if (quoted)
            continue;
        semicolon |= *c == ';';
        tab |= *c == '\t';
        bar |= *c == '|';
        space |= *c == ' ' && c[1] && c[1] != ' ';
        comma |= *c == ',';
        loose_comma |= *c == ',' && !(c > row && is_digit(c[-1]) && is_digit(c[1]));
    }
    if (semicolon || bar)
        return semicolon ? ';' : '|';
    if (tab && !(comma && strstr(row, ",\t")))
        return '\t';
    return loose_comma || (comma && !space) ? ',' : ' ';
}

/* Leaves *row after the cell's separator, or NULL at the end. */
static char *next_cell(char **row, char separator)
{
    char *cell = *row + strspn(*row, separator == '\t' ? " " : " \t"), *out = cell, *c = cell;
    for (bool quoted = false; *c; c++) {
        if (!quoted && (*c == separator || (separator == ' ' && *c == '\t')))
            break;
        if (*c == '"' && (quoted || out == cell))
            quoted = !quoted;
        else
            *out++ = *c;
    }
    *row = *c ? c + 1 : NULL;
    *out = '\0';
    return bl_text_trim(cell);
}

int bl_csv_split(char *row, char separator, const char **cells, int max_cells)
{
    int count = 0;
    for (int i = 0; i < max_cells; i++) {
        cells[i] = row ? next_cell(&row, separator) : "";
        count = *cells[i] ? i + 1 : count;
    }
    while (row)
        if (*next_cell(&row, separator))
            return max_cells + 1;
    return count;
}
