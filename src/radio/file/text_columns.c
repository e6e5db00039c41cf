#include "radio/file/text_columns.h"

#include "core/text.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

/* Words end at anything but a letter, and where a capital follows a small letter. */
static bool has_word(const char *cell, const char *const *words)
{
    for (const char *c = cell; *c;) {
        size_t n = 0;
        while (isalpha((unsigned char)c[n]) &&
               !(n && isupper((unsigned char)c[n]) && islower((unsigned char)c[n - 1])))
            n++;
        for (const char *const *word = words; *word; word++)
            if (strlen(*word) == n && !strncasecmp(c, *word, n))
                return true;
        c += n ? n : 1;
    }
    return false;
}

static bool names_i(const char *cell)
{
    static const char *const words[] = {"i", "re", "real", "inphase", "idata", "realteil", NULL};
    return has_word(cell, words) || strcasestr(cell, "in-phase") || strcasestr(cell, "in phase") ||
           strcasestr(cell, "in_phase") || strcasestr(cell, "inphase");
}

static bool names_q(const char *cell)
{
    static const char *const words[] = {"q",    "im",         "imag",  "imaginary",
                                        "quad", "quadrature", "qdata", NULL};
    return has_word(cell, words);
}

bool bl_columns_from_heading(bl_columns *columns, const bl_cells *heading)
{
    bl_columns found = {0};
    int n_q = 0;
    for (int c = 0; c < heading->count; c++) {
        const bool is_i = names_i(heading->cells[c]), is_q = names_q(heading->cells[c]);
        if (is_i == is_q)
            continue;
        int *count = is_i ? &found.n_antennas : &n_q;
        if (*count == BL_MAX_ANTENNAS)
            return false;
        (is_i ? found.i : found.q)[(*count)++] = c;
    }
    if (!n_q || n_q != found.n_antennas)
        return false;
    *columns = found;
    return true;
}

const char *bl_heading_other_quantity(const bl_cells *heading)
{
    static const char *const words[] = {"mag", "magnitude", "abs",  "phase",     "angle", "arg",
                                        "db",  "dbm",       "freq", "frequency", "power", NULL};
    for (int c = 0; c < heading->count; c++)
        if (has_word(heading->cells[c], words))
            return heading->cells[c];
    return NULL;
}

int bl_columns_find(const char *list, const bl_cells *heading, int found[BL_MAX_CELLS])
{
    char copy[1024], *rest = copy;
    if (snprintf(copy, sizeof copy, "%s", list) >= (int)sizeof copy)
        return 0;
    int count = 0;
    for (const char *name; (name = bl_text_next(&rest, ","));) {
        char *end = NULL;
        long column = strtol(name, &end, 10) - 1;
        if (*end)
            for (column = heading->count - 1; column >= 0; column--)
                if (bl_names_match(heading->cells[column], name))
                    break;
        if (column < 0 || column >= BL_MAX_CELLS || count == BL_MAX_CELLS)
            return 0;
        found[count++] = (int)column;
    }
    return count;
}
