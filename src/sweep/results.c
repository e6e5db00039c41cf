#include "sweep/results.h"

#include "core/csv.h"
#include "core/error.h"
#include "core/numeric.h"
#include "core/settings.h"
#include "core/text.h"
#include "output/plot.h"
#include "sweep/fingerprint.h"
#include "sweep/measure.h"
#include "sweep/titles.h"

#include <stdlib.h>
#include <string.h>

enum { MAX_CSV_BYTES = 32 << 20, MAX_FIELDS = 32 + BL_MAX_AXES * BL_MAX_AXIS_KEYS + BL_N_COLUMNS };

const char *const bl_column_names[BL_N_COLUMNS] = {
    "trials",        "errors",           "per",       "per_low",      "per_high",
    "ber",           "ber_low",          "ber_high",  "sinr_db",      "sinr_low_db",
    "sinr_high_db",  "ideal_sinr_db",    "gap_db",    "trial_gap_db", "cfo_found",
    "cfo_mse",       "settling_symbols", "mean_rank", "delay_found",  "typical_sinr_db",
    "gain_error_db", "tap_error_db",     "partner",   "overlap",      "mean_overlap",
    "threshold",     "training_mse",     "diverged"};

int bl_results_n_columns(const bl_sweep *sweep)
{
    bl_point point;
    int count = BL_COLUMN_IDEAL_SINR_DB;
    for (int i = 0; i < bl_sweep_n_points(sweep); i++) {
        if (!bl_sweep_point(sweep, i, &point, NULL))
            continue;
        if (point.measure == BL_MEASURE_CONVERGENCE && point.cancellation)
            return BL_N_COLUMNS;
        if (point.measure == BL_MEASURE_SHARING)
            count = BL_COLUMN_LEARNING;
        if (point.measure == BL_MEASURE_SUBSPACE)
            count = BL_MAX(count, BL_COLUMN_SHARING);
        if (point.measure == BL_MEASURE_TRACKING || point.measure == BL_MEASURE_CONVERGENCE)
            count = BL_MAX(count, BL_COLUMN_SUBSPACE);
        if (bl_measure_is_uplink(point.measure) || point.measure == BL_MEASURE_TRAINED)
            count = BL_MAX(count, BL_COLUMN_TRACKING);
    }
    return count;
}

static double rounded(double value)
{
    char text[32];
    snprintf(text, sizeof text, "%.5g", value);
    return strtod(text, NULL);
}

static void put_estimate(bl_row *row, int column, bl_estimate estimate)
{
    const double parts[] = {estimate.value, estimate.low, estimate.high};
    for (int i = 0; i < 3; i++)
        row->values[column + i] =
            rounded(column == BL_COLUMN_SINR_DB ? bl_to_db(parts[i]) : parts[i]);
}

bl_row bl_row_from_tally(bl_measure measure, const bl_tally *tally)
{
    const bool link = measure == BL_MEASURE_LINK || measure == BL_MEASURE_IDEAL;
    bl_row row = {.present = true, .measure = measure};
    row.values[BL_COLUMN_TRIALS] = tally->n_trials;
    row.values[BL_COLUMN_ERRORS] = link ? (double)tally->n_errors : NAN;
    const bl_estimate none = {NAN, NAN, NAN};
    const bl_estimate per = link ? bl_estimate_share(tally->n_errors, tally->n_trials) : none;
    bl_estimate ber = bl_estimate_ratio(&tally->bits);
    /* With no errors there is no scatter; a wrong frame has at most half of its bits wrong. */
    if (ber.value == 0)
        ber = (bl_estimate){0, 0, bl_estimate_share(0, tally->bits.n).high / 2};
    ber.high = ber.high > 1 ? 1 : ber.high;
    put_estimate(&row, BL_COLUMN_PER, per);
    put_estimate(&row, BL_COLUMN_BER, ber);
    put_estimate(&row, BL_COLUMN_SINR_DB, bl_estimate_ratio(&tally->sinr));
    const double ideal = bl_estimate_ratio(&tally->ideal_sinr).value;
    row.values[BL_COLUMN_IDEAL_SINR_DB] = rounded(bl_to_db(ideal));
    row.values[BL_COLUMN_GAP_DB] = rounded(bl_to_db(ideal / bl_estimate_ratio(&tally->sinr).value));
    row.values[BL_COLUMN_TRIAL_GAP_DB] = rounded(bl_estimate_ratio(&tally->gap_db).value);
    for (int i = 0; i < BL_N_TRACKING; i++)
        row.values[BL_COLUMN_TRACKING + i] = rounded(bl_estimate_ratio(&tally->tracking[i]).value);
    for (int i = 0; i < BL_N_FOUND; i++) {
        const double mean = bl_estimate_ratio(&tally->subspace[i]).value;
        row.values[BL_COLUMN_SUBSPACE + i] = rounded(i >= BL_FOUND_GAINS ? bl_to_db(mean) : mean);
    }
    for (int i = 0; i < BL_N_SHARING; i++)
        row.values[BL_COLUMN_SHARING + i] = rounded(bl_estimate_ratio(&tally->sharing[i]).value);
    for (int i = 0; i < BL_N_LEARNING; i++)
        row.values[BL_COLUMN_LEARNING + i] = rounded(bl_estimate_ratio(&tally->learning[i]).value);
    return row;
}

void bl_results_label(const bl_sweep *sweep, int point, int first_axis, char *text, size_t size)
{
    *text = '\0';
    for (int a = first_axis; a < sweep->n_axes; a++)
        for (int k = 0; k < sweep->axes[a].n_keys; k++)
            bl_text_append(text, size, "%s%s=%s", *text ? " " : "", sweep->axes[a].keys[k],
                           bl_sweep_value(sweep, point, a, k));
}

/* Every value has passed a key's parser, so none needs quoting or can be a formula. */
void bl_results_write_csv(const bl_sweep *sweep, const bl_row *rows, bl_output *out)
{
    const uint32_t fingerprint = bl_sweep_fingerprint(sweep, bl_sweep_keys);
    const int n_columns = bl_results_n_columns(sweep);
    for (int a = 0; a < sweep->n_axes; a++)
        for (int k = 0; k < sweep->axes[a].n_keys; k++)
            bl_output_printf(out, "%s,", sweep->axes[a].keys[k]);
    for (int c = 0; c < n_columns; c++)
        bl_output_printf(out, "%s,", bl_column_names[c]);
    bl_output_printf(out, "knowledge,point,sweep\n");
    for (int i = 0; i < bl_sweep_n_points(sweep); i++) {
        if (!rows[i].present)
            continue;
        for (int a = 0; a < sweep->n_axes; a++)
            for (int k = 0; k < sweep->axes[a].n_keys; k++)
                bl_output_printf(out, "%s,", bl_sweep_value(sweep, i, a, k));
        for (int c = 0; c < n_columns; c++) {
            if (!isnan(rows[i].values[c]))
                bl_output_printf(out, "%.10g", rows[i].values[c]);
            bl_output_printf(out, ",");
        }
        bl_output_printf(out, "%s,%d,id%08x\n", bl_measure_knowledge(rows[i].measure), i,
                         fingerprint);
    }
}

typedef struct {
    int n_fields, n_columns, values[BL_N_COLUMNS], point, sweep;
    char id[16], separator, decimal_mark;
} layout;

/* The rows above the one that names these columns are titles. */
static bool is_heading(const char *line)
{
    return strcasestr(line, "trials") && strcasestr(line, "errors") && strcasestr(line, "point");
}

static bool read_heading(layout *l, char *line, bl_error *error)
{
    const char *fields[MAX_FIELDS];
    l->separator = bl_csv_separator(line);
    l->n_fields = bl_csv_split(line, l->separator, fields, MAX_FIELDS);
    if (l->n_fields > MAX_FIELDS)
        return bl_fail(error, "more than %d columns", MAX_FIELDS);
    for (int c = 0; c < BL_N_COLUMNS + 2; c++) {
        if (c >= l->n_columns && c < BL_N_COLUMNS)
            continue;
        const char *name = c < BL_N_COLUMNS    ? bl_column_names[c]
                           : c == BL_N_COLUMNS ? "point"
                                               : "sweep";
        int at = 0;
        while (at < l->n_fields && !bl_names_match(fields[at], name))
            at++;
        if (at == l->n_fields)
            return bl_fail(
                error, "no column '%s': this is not a shard as {{sweep --csv|a sweep}} wrote it",
                name);
        *(c < BL_N_COLUMNS ? &l->values[c] : c == BL_N_COLUMNS ? &l->point : &l->sweep) = at;
    }
    return true;
}

/* A spreadsheet may have saved it with a decimal comma, or with thousands set apart. */
static bool read_value(layout *l, const char *cell, bool is_count, double *value, bl_error *error)
{
    char text[64];
    if (snprintf(text, sizeof text, "%s", cell) >= (int)sizeof text)
        return bl_fail(error, "'%.20s...' is not a number", cell);
    char *mark = strpbrk(text, ".,");
    if (mark) {
        const bool parts_thousands =
            is_count && *text != '0' && strspn(mark + 1, "0123456789") == 3;
        if (parts_thousands || (l->decimal_mark && l->decimal_mark != *mark))
            return bl_fail(error, "'%s' may have a thousands separator: save it without", cell);
        l->decimal_mark = *mark;
        *mark = '.';
    }
    return bl_parse_number(text, value, error);
}

static bool read_row(const bl_sweep *sweep, layout *l, char *line, bl_row *rows, bl_error *error)
{
    const char *fields[MAX_FIELDS];
    const int count = bl_csv_split(line, l->separator, fields, MAX_FIELDS);
    if (count > l->n_fields || count <= BL_MAX(l->point, l->sweep))
        return bl_fail(error, "%d fields under a heading of %d", count, l->n_fields);
    if (!bl_names_match(fields[l->sweep], l->id))
        return bl_fail(error, "this is from another scenario or seed, or is cut short");
    const bl_setting rule = {.type = BL_SETTING_INT, .max = bl_sweep_n_points(sweep) - 1};
    int index = 0;
    bl_point point;
    if (!bl_setting_store(&rule, &index, fields[l->point], error) ||
        !bl_sweep_point(sweep, index, &point, error))
        return bl_fail_in(error, "point");
    if (rows[index].present)
        return bl_fail(error, "point %d is there twice", index);
    rows[index] = (bl_row){.present = true, .measure = point.measure};
    for (int c = 0; c < BL_N_COLUMNS; c++) {
        const char *text = c < l->n_columns ? fields[l->values[c]] : "";
        rows[index].values[c] = NAN;
        if (*text && !read_value(l, text, c < BL_COLUMN_PER, &rows[index].values[c], error))
            return bl_fail_in(error, "%s", bl_column_names[c]);
    }
    return true;
}

bool bl_results_read_csv(const bl_sweep *sweep, bl_row *rows, const char *path, bl_error *error)
{
    char *text = bl_text_read(path, MAX_CSV_BYTES, error), *rest = text;
    layout l = {.n_columns = bl_results_n_columns(sweep)};
    snprintf(l.id, sizeof l.id, "id%08x", bl_sweep_fingerprint(sweep, bl_sweep_keys));
    bool ok = text != NULL, has_text = false;
    int number = 0;
    for (char *line; ok && (line = bl_text_next_line(&rest));) {
        number++;
        const bool is_empty = !line[strspn(line, " \t,;|\"")];
        has_text |= !is_empty;
        if (l.n_fields ? !is_empty && strncmp(line, "# ", 2) != 0 : is_heading(line))
            ok = (l.n_fields ? read_row(sweep, &l, line, rows, error)
                             : read_heading(&l, line, error)) ||
                 bl_fail_in(error, "%s line %d", path, number);
    }
    free(text);
    if (ok && !l.n_fields && has_text)
        return bl_fail(
            error,
            "%s has no column 'trials': this is not a shard as {{sweep --csv|a sweep}} wrote it",
            path);
    return ok && (l.n_fields || bl_fail(error, "%s is empty", path));
}

static int x_axis_of(const bl_sweep *sweep)
{
    for (int a = 0; a < sweep->n_axes; a++)
        if (sweep->axes[a].n_steps > 1)
            return a;
    return 0;
}

/* The first axis that has several steps runs along x. Each combination of the later ones is a
 * curve. */
static void fill_chart(const bl_sweep *sweep, const bl_row *rows, int column, bl_chart *chart,
                       bl_arena *arena)
{
    const int n_points = bl_sweep_n_points(sweep);
    const int x = x_axis_of(sweep);
    const bl_axis *axis = &sweep->axes[x];
    const int n_steps = sweep->n_axes ? axis->n_steps : 1;
    bl_chart_point *points = BL_NEW(arena, bl_chart_point, n_points);
    const char **names = BL_NEW(arena, const char *, n_points / n_steps);
    const char **categories = BL_NEW(arena, const char *, n_steps);
    if (arena->failed)
        return;
    bool numeric = axis->n_keys == 1;
    char text[1024], x_label[400] = "";
    for (int i = 0; i < n_points; i++) {
        const double *v = rows[i].values + column;
        points[i] = rows[i].present ? (bl_chart_point){0, v[0], v[1], v[2]}
                                    : (bl_chart_point){0, NAN, NAN, NAN};
        numeric = numeric && bl_parse_number(bl_sweep_value(sweep, i, x, 0), &points[i].x, NULL) &&
                  isfinite(points[i].x);
        bl_results_label(sweep, i, x + 1, text, sizeof text);
        if (i % n_steps == 0)
            names[i / n_steps] = bl_arena_printf(arena, "%s", text);
    }
    for (int step = 0; step < n_steps; step++) {
        *text = '\0';
        for (int k = 0; k < axis->n_keys; k++)
            bl_text_append(text, sizeof text, "%s%s", k ? " " : "",
                           bl_sweep_value(sweep, step, x, k));
        categories[step] = bl_arena_printf(arena, "%s", text);
    }
    for (int k = 0; k < axis->n_keys; k++)
        bl_text_append(x_label, sizeof x_label, "%s%s", k ? ", " : "",
                       bl_sweep_key_title(axis->keys[k]));
    chart->x_label = bl_arena_printf(arena, "%s", x_label);
    chart->n_curves = n_points / n_steps;
    chart->n_points = n_steps;
    chart->points = points;
    chart->names = names;
    chart->categories = numeric ? NULL : categories;
}

bool bl_results_write_svg(const bl_sweep *sweep, const bl_row *rows, bl_output *output,
                          bl_error *error)
{
    static const int columns[] = {BL_COLUMN_PER, BL_COLUMN_BER, BL_COLUMN_SINR_DB};
    bl_chart charts[] = {{.y_label = "Packet error rate", .logarithmic = true},
                         {.y_label = "Bit error rate", .logarithmic = true},
                         {.y_label = "SINR (dB)"}};
    bl_arena arena = {0};
    char subtitle[300] = "Bars: 95% intervals. Known to the receiver: ";
    bool seen[BL_MEASURE_COUNT] = {0}, has_bits = false;
    for (int i = 0, n_seen = 0; i < bl_sweep_n_points(sweep); i++) {
        if (rows[i].present && !seen[rows[i].measure])
            bl_text_append(subtitle, sizeof subtitle, "%s%s", n_seen++ ? "; " : "",
                           bl_measure_knowledge(rows[i].measure));
        seen[rows[i].measure] |= rows[i].present;
        has_bits |= rows[i].present && bl_measures[rows[i].measure]->plots_ber;
    }
    const bool has_packets = seen[BL_MEASURE_LINK] || seen[BL_MEASURE_IDEAL];
    const int first = sweep->plot ? sweep->plot - 1 : has_packets ? 0 : has_bits ? 1 : 2;
    const int end = sweep->plot ? sweep->plot : BL_COUNT(charts);
    for (int i = first; i < end; i++)
        fill_chart(sweep, rows, columns[i], &charts[i], &arena);
    const bool ok = bl_arena_check(&arena, error);
    if (ok)
        bl_plot_svg(output, sweep->title, subtitle, charts + first, end - first);
    bl_arena_free(&arena);
    return ok;
}
