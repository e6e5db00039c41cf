/* Samples in a table of text, a row for each. They are converted once, as the file is opened. */
#include "radio/file/capture.h"

#include "core/csv.h"
#include "core/error.h"
#include "core/numeric.h"
#include "radio/file/text_columns.h"
#include "radio/file/text_lines.h"
#include "radio/file/text_row.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { MAX_TITLE_LINES = 1000, MIN_ROWS_OF_A_RAMP = 32 };

typedef struct {
    const char *choice; /* the user's columns, or NULL */
    int n_given_antennas;
    locale_t plain;
    FILE *out;

    char heading_text[BL_MAX_TEXT_LINE + 1], scratch[BL_MAX_TEXT_LINE + 1];
    char last_title[BL_MAX_TEXT_LINE + 1];
    bl_cells heading;
    bool heading_names_columns, heading_has_spaces, has_one_column;

    char separator;
    int n_cells, counter; /* the column that must count the rows or tell their time */
    bl_columns columns;
    bool columns_assumed;
    uint64_t first_line, n_rows;

    char mark;
    uint64_t group_line; /* the first with a value such as 1,234 */
    bool has_decimals, has_bare_whole, has_fraction, i_falls, q_falls;
    bool has_split_decimal, has_negative_q; /* one column of 0,05 looks like two */
    double last_count, last_i, last_q, least, most, sum;
} table;

static bool is_number(const table *t, const char *cell)
{
    return bl_cell_parse(cell, t->plain, &(bl_cell_value){0});
}

static bool is_complex(const table *t, const char *cell)
{
    bl_cell_value v;
    return bl_cell_parse(cell, t->plain, &v) && v.is_complex;
}

/* Complex columns are an antenna each, and real ones are I and Q in turn. */
static bool pair_up(table *t, const int *list, int count, bool are_complex, bl_error *error)
{
    const int step = are_complex ? 1 : 2;
    if (count % step)
        return bl_fail_as(FORMAT, error, "{{variable}} must name real columns in pairs: I, then Q");
    if (count / step > BL_MAX_ANTENNAS)
        return bl_fail_as(FORMAT, error,
                          "it has more than %d antennas; save one row for each sample",
                          BL_MAX_ANTENNAS);
    t->columns.n_antennas = count / step;
    for (int a = 0; a < count / step; a++) {
        t->columns.i[a] = list[step * a];
        t->columns.q[a] = are_complex ? BL_NO_COLUMN : list[2 * a + 1];
    }
    return true;
}

/* Without names: I and Q of each antenna, perhaps after a column that counts. */
static bool assume_columns(table *t, const bl_cells *row, bl_error *error)
{
    int list[BL_MAX_CELLS], count = 0, first_complex = -1;
    for (int c = 0; c < row->count; c++) {
        if (first_complex < 0 && is_complex(t, row->cells[c]))
            first_complex = count;
        if (*row->cells[c])
            list[count++] = c;
    }
    const char *other = t->heading.count == row->count && first_complex < 0
                            ? bl_heading_other_quantity(&t->heading)
                            : NULL;
    if (other)
        return bl_fail_as(FORMAT, error,
                          "the column '%.40s' is neither I nor Q; name those, as in "
                          "{{variable 2,3}}",
                          other);
    const int n_before = first_complex < 0 ? count % 2 : first_complex;
    if (first_complex < 0 ? count / 2 != BL_MAX(t->n_given_antennas, 1) : n_before > 1)
        return bl_fail_as(FORMAT, error,
                          "%d columns, and no heading tells which are I and Q. Name them, as in "
                          "{{variable 1,2}}, or give {{channels}} if each antenna has a pair",
                          count);
    t->counter = n_before ? list[0] : BL_NO_COLUMN;
    t->columns_assumed = true;
    return pair_up(t, list + n_before, count - n_before, first_complex >= 0, error);
}

static bool choose_columns(table *t, const bl_cells *row, bl_error *error)
{
    if (!t->choice)
        return t->heading_names_columns || assume_columns(t, row, error);
    int list[BL_MAX_CELLS];
    const int count = bl_columns_find(t->choice, &t->heading, list);
    if (!count)
        return bl_fail_as(FORMAT, error,
                          "no columns '%.60s'; {{variable}} takes their headings, or their "
                          "numbers from 1",
                          t->choice);
    return pair_up(t, list, count, is_complex(t, row->cells[list[0]]), error);
}

/* Whether this is the first row of samples. Under a heading, other columns may hold anything. */
static bool starts_samples(table *t, const bl_cells *row)
{
    int list[BL_MAX_CELLS];
    const int n_chosen = t->choice ? bl_columns_find(t->choice, &t->heading, list) : 0;
    int n_filled = 0, n_numbers = 0, n_chosen_numbers = 0, n_labels = 0;
    bool any_complex = false;
    for (int c = 0; c < n_chosen; c++)
        n_chosen_numbers += is_number(t, row->cells[list[c]]);
    for (int c = 0; c < row->count; c++) {
        char label[12];
        snprintf(label, sizeof label, "%d", n_filled);
        n_labels += !strcmp(row->cells[c], label);
        n_filled += *row->cells[c] != '\0';
        n_numbers += is_number(t, row->cells[c]);
        any_complex |= is_complex(t, row->cells[c]);
    }
    /* pandas heads unnamed columns with their numbers, after an empty cell for its index. */
    if (!t->heading.count && !*row->cells[0] && n_labels == n_filled)
        return false;
    if (n_chosen && n_chosen_numbers == n_chosen)
        return true;
    /* A sentence such as "samples of I and Q" has more words than the table has columns. */
    if (t->heading_names_columns && t->heading_has_spaces && n_numbers == n_filled &&
        row->count != t->heading.count)
        t->heading_names_columns = false;
    if (t->heading_names_columns && !t->choice)
        return is_number(t, row->cells[t->columns.i[0]]) ||
               (row->count == t->heading.count && is_number(t, row->cells[t->columns.q[0]]));
    t->has_one_column = n_filled == 1 && n_numbers == 1 && !any_complex;
    return n_numbers == n_filled && !t->has_one_column;
}

static void split_heading(char *text, const char *line, bl_cells *cells)
{
    snprintf(text, BL_MAX_TEXT_LINE + 1, "%s", line + strspn(line, "#%/ "));
    cells->count = bl_csv_split(text, bl_csv_separator(text), cells->cells, BL_MAX_CELLS);
    cells->count = BL_MIN(cells->count, BL_MAX_CELLS);
}

/* The heading is the last title, unless an earlier one named the columns, as above their units. */
static void take_title(table *t, const char *line)
{
    bl_cells cells;
    int list[BL_MAX_CELLS];
    split_heading(t->scratch, line, &cells);
    const bool names = t->choice ? bl_columns_find(t->choice, &cells, list) > 0
                                 : bl_columns_from_heading(&t->columns, &cells);
    if (names || !t->heading_names_columns || cells.count > t->heading.count) {
        split_heading(t->heading_text, line, &t->heading);
        t->heading_names_columns = names;
        t->heading_has_spaces = bl_csv_separator(line) == ' ';
    }
}

static bool read_cell(table *t, const bl_cells *row, int column, bool may_be_complex,
                      uint64_t number, bl_cell_value *v, bl_error *error)
{
    const char *cell = row->cells[column];
    if (!*cell)
        return bl_fail_as(FORMAT, error, "column %d is empty", column + 1);
    if (!bl_cell_parse(cell, t->plain, v) || (v->is_complex && !may_be_complex))
        return bl_fail_as(FORMAT, error, "'%.40s' in column %d is not a %snumber", cell, column + 1,
                          may_be_complex ? "" : "real ");
    if (v->mark && t->mark && v->mark != t->mark)
        return bl_fail_as(FORMAT, error,
                          "'%.40s' has '%c' where earlier numbers have '%c'; save them with one "
                          "decimal mark and no thousands separator",
                          cell, v->mark, t->mark);
    t->mark = (char)(v->mark ? v->mark : t->mark);
    if (column == t->counter)
        return true;
    t->group_line = v->may_be_group && !t->group_line ? number : t->group_line;
    t->has_decimals |= v->mark && !v->may_be_group;
    t->has_bare_whole |= !v->mark;
    return true;
}

static bool take_samples(table *t, const bl_cells *row, uint64_t number, bl_error *error)
{
    bl_cell_value v, q;
    float values[2 * BL_MAX_ANTENNAS] = {0};
    const int n_values = 2 * t->columns.n_antennas;
    for (int a = 0; a < t->columns.n_antennas; a++) {
        const bool has_q = t->columns.q[a] != BL_NO_COLUMN;
        if (!read_cell(t, row, t->columns.i[a], !has_q, number, &v, error) ||
            (has_q && !read_cell(t, row, t->columns.q[a], false, number, &q, error)))
            return false;
        values[2 * a] = (float)v.re;
        values[2 * a + 1] = (float)(has_q ? q.re : v.im);
    }
    if (row->count > t->n_cells)
        return bl_fail_as(FORMAT, error,
                          "more than the table's %d columns; a decimal comma needs quotes, or "
                          "semicolons between the columns",
                          t->n_cells);
    if (t->counter != BL_NO_COLUMN) {
        if (!read_cell(t, row, t->counter, false, number, &v, error))
            return false;
        if (t->n_rows && !(v.re >= t->last_count))
            return bl_fail_as(FORMAT, error,
                              "column %d is no index or time, so name the columns of I and Q, as "
                              "in {{variable 1,2}}",
                              t->counter + 1);
        t->last_count = v.re;
    }
    for (int i = 0; i < n_values; i++) {
        t->has_fraction |= values[i] != rintf(values[i]);
        t->least = fmin(t->least, values[i]);
        t->most = fmax(t->most, values[i]);
        t->sum += values[i];
    }
    t->i_falls |= t->n_rows && !(values[0] > t->last_i);
    t->q_falls |= t->n_rows && values[1] < t->last_q;
    const char *last = row->cells[t->n_cells - 1];
    t->has_split_decimal |= last[0] == '0' && last[1] >= '0' && last[1] <= '9';
    t->has_negative_q |= values[1] < 0;
    t->last_i = values[0];
    t->last_q = values[1];
    t->n_rows++;
    fwrite(values, sizeof *values, n_values, t->out);
    return true;
}

/* The row above the first one may be a sample with a bad cell, which must not pass for a title. */
static bool check_last_title(table *t, bl_error *error)
{
    bl_cells row;
    if (t->separator != ' ' && !strchr(t->last_title, t->separator))
        return true;
    row.count = bl_csv_split(t->last_title, t->separator, row.cells, BL_MAX_CELLS);
    if (row.count > t->n_cells || (t->separator == ' ' && row.count < t->n_cells))
        return true;
    const char *bad = NULL;
    bool has_number = false;
    for (int i = -1; i < 2 * t->columns.n_antennas; i++) {
        const int column = i < 0 ? t->counter : (i % 2 ? t->columns.q : t->columns.i)[i / 2];
        const char *cell = column == BL_NO_COLUMN ? NULL : row.cells[column];
        if (!cell || (i < 0 && !*cell))
            continue;
        if (is_number(t, cell))
            has_number = true;
        else if (!*cell || strpbrk(cell, "0123456789#") || strchr("?-", *cell) ||
                 bl_names_match(cell, "n/a") || bl_names_match(cell, "na"))
            bad = cell;
    }
    return !bad || !has_number ||
           bl_fail_as(FORMAT, error,
                      "the row above has '%.40s' for a number; if it is a title, start it with #",
                      bad);
}

static bool is_comment(const char *line)
{
    /* A spreadsheet's #N/A or #DIV/0! stands for a sample. */
    const size_t n_capitals = *line == '#' ? strspn(line + 1, "ABCDEFGHIJKLMNOPQRSTUVWXYZ#") : 0;
    const bool is_error =
        n_capitals && line[1 + n_capitals] && strchr("!?/,;\t", line[1 + n_capitals]);
    return (*line == '#' && !is_error) || *line == '%' || !strncmp(line, "//", 2) ||
           !strncmp(line, "```", 3);
}

static bool on_line(void *context, char *line, uint64_t number, bl_error *error)
{
    table *t = context;
    bl_cells row;
    const char *first = line + strspn(line, " \t");
    if (!first[strspn(first, " \t,;|\"")])
        return true;
    if (t->n_rows && !strncmp(first, "# name:", 7))
        return bl_fail_as(FORMAT, error, "a second variable starts; in Octave, use save -v7");
    if (t->n_rows && is_comment(first))
        return true;
    char *text = t->n_rows ? line : memcpy(t->scratch, line, strlen(line) + 1);
    bl_row_tidy(text);
    if (!t->n_rows)
        t->separator = bl_csv_separator(text);
    row.count = bl_csv_split(text, t->separator, row.cells, BL_MAX_CELLS);
    if (t->n_rows)
        return take_samples(t, &row, number, error);
    if (row.count > BL_MAX_CELLS && is_number(t, row.cells[1]))
        return bl_fail_as(FORMAT, error, "more than %d columns; save one row for each sample",
                          BL_MAX_CELLS);
    if (row.count > BL_MAX_CELLS || is_comment(first) || !starts_samples(t, &row)) {
        take_title(t, line);
        snprintf(t->last_title, sizeof t->last_title, "%s", is_comment(first) ? "" : line);
        return number < MAX_TITLE_LINES || t->has_one_column ||
               bl_fail_as(FORMAT, error, "the file is text, but no row so far holds I and Q");
    }
    if (t->heading_names_columns && !t->choice && row.count > t->heading.count)
        return bl_fail_as(FORMAT, error,
                          "%d columns under a heading of %d. A decimal comma needs quotes, or "
                          "semicolons between the columns; else name them, as in {{variable 2,3}}",
                          row.count, t->heading.count);
    t->first_line = number;
    t->n_cells = t->heading_names_columns ? BL_MAX(row.count, t->heading.count) : row.count;
    return choose_columns(t, &row, error) && check_last_title(t, error) &&
           take_samples(t, &row, number, error);
}

static bool check_table(const table *t, const char *name, bl_error *error)
{
    if (!t->n_rows)
        return bl_fail_as(FORMAT, error,
                          t->has_one_column
                              ? "%s has one column, so it is real-valued, and a modem needs I and Q"
                              : "%s is text, but no row of it holds I and Q",
                          name);
    if (t->columns_assumed && t->separator == ',' && t->has_split_decimal && !t->has_negative_q &&
        !t->mark)
        return bl_fail_as(FORMAT, error,
                          "the last comma in the rows of %s seems to be a decimal one; save I and "
                          "Q with semicolons between them, or name them, as in {{variable 1,2}}",
                          name);
    if (t->group_line && t->has_bare_whole && !t->has_decimals)
        return bl_fail_as(FORMAT, error,
                          "%s line %ju: '%c' may part thousands or decimals; save the numbers "
                          "without a thousands separator",
                          name, (uintmax_t)t->group_line, t->mark);
    if (t->columns_assumed && t->n_rows >= MIN_ROWS_OF_A_RAMP && !t->i_falls && t->q_falls)
        return bl_fail_as(FORMAT, error,
                          "column %d of %s only rises, so it is an index or a time, and a modem "
                          "needs I and Q",
                          t->columns.i[0] + 1, name);
    return true;
}

/* Whole numbers are a converter's counts. */
static bl_sample_format format_of(const table *t)
{
    const double mean = t->sum / (2.0 * (double)t->n_rows * t->columns.n_antennas);
    if (t->has_fraction || fmax(t->most, -t->least) <= 1 || t->least < INT16_MIN ||
        t->most > INT16_MAX)
        return BL_FORMAT_CF32;
    return t->least >= 0 && t->most <= UINT8_MAX && fabs(mean - 127.5) < 16 ? BL_FORMAT_CU8
                                                                            : BL_FORMAT_SC16;
}

static bool to_full_scale(const bl_span *floats, bl_sample_format format, bl_error *error)
{
    const float zero = format == BL_FORMAT_CU8 ? 127.5f : 0;
    const float scale = format == BL_FORMAT_SC16 ? 0x1p-15f : 0x1p-7f;
    float values[1 << 13];
    for (uint64_t at = 0; at < floats->n_bytes; at += sizeof values) {
        const size_t n_bytes = BL_MIN(floats->n_bytes - at, sizeof values);
        if (!bl_span_read(floats, at, values, n_bytes, error))
            return false;
        for (size_t i = 0; i < n_bytes / sizeof *values; i++)
            values[i] = (values[i] - zero) * scale;
        if (pwrite(floats->fd, values, n_bytes, (off_t)at) != (ssize_t)n_bytes)
            return bl_fail_as(IO, error, "cannot convert %s: %s", floats->name, strerror(errno));
    }
    return true;
}

static bool add_table(bl_capture *c, const table *t, const char *name, bl_error *error)
{
    const bl_sample_format given = c->device->config->format, format = given ? given : format_of(t);
    const bl_sigmf meta = {.format = format,
                           .encoding = bl_format_encoding(BL_FORMAT_CF32),
                           .n_channels = t->columns.n_antennas};
    const bl_capture_stream *s = bl_capture_add_converted(c, t->out, name, &meta, error);
    if (!s)
        return false;
    if (t->columns.q[0] == BL_NO_COLUMN)
        bl_capture_note(c, "Reading text from line %ju, with complex numbers in column %d.",
                        (uintmax_t)t->first_line, t->columns.i[0] + 1);
    else
        bl_capture_note(c, "Reading text from line %ju, with I in column %d and Q in column %d.",
                        (uintmax_t)t->first_line, t->columns.i[0] + 1, t->columns.q[0] + 1);
    if (bl_format_encoding(format).kind == 'f')
        return true;
    if (t->has_fraction)
        return bl_fail(error, "%s: the format was given as %s, but its numbers are not whole", name,
                       bl_format_names[format]);
    if (!given)
        bl_capture_note(c, "Its whole numbers are scaled as %s; {{format}} chooses another.",
                        bl_format_names[format]);
    return to_full_scale(&s->file, format, error);
}

bool bl_capture_add_text(bl_capture *c, const bl_span *file, bl_error *error)
{
    table *t = calloc(1, sizeof *t);
    locale_t plain = newlocale(LC_ALL_MASK, "C", NULL);
    FILE *out = t && plain ? bl_capture_start_converting(file, error) : NULL;
    bool ok = (t && plain) || bl_fail_as(MEMORY, error, "out of memory");
    if (out) {
        t->choice = c->device->extras->variable;
        t->n_given_antennas = c->n_raw_channels;
        t->plain = plain;
        t->out = out;
        t->counter = BL_NO_COLUMN;
        ok = bl_span_lines(file, on_line, t, c->device->config->interrupted, error) &&
             check_table(t, file->name, error) && add_table(c, t, file->name, error);
        fclose(out);
    }
    if (plain)
        freelocale(plain);
    free(t);
    return ok && out;
}
