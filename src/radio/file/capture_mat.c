/* Samples in a MATLAB file, whose shorter axis is the antennas'. */
#include "radio/file/capture.h"

#include "core/error.h"
#include "core/numeric.h"
#include "radio/file/mat_check.h"
#include "radio/file/matio_library.h"

#include <stdlib.h>
#include <string.h>

enum { MAX_VARIABLES = 4096, MAX_DEPTH = 4, NAME_BYTES = 128, MAX_LISTED = 8 };

/* A numeric array: a variable, or part of a structure or cell array. */
typedef struct {
    char name[NAME_BYTES];
    matvar_t *var;
    bl_encoding encoding;
    uint64_t n_rows, n_columns; /* without the dimensions of length 1 */
} array;

typedef struct {
    const bl_matio *io;
    const char *name;
    mat_t *mat;
    matvar_t *variables[MAX_VARIABLES];
    array arrays[MAX_VARIABLES];
    int n_variables, n_arrays;
    bool is_hdf5, overflows;
} workspace;

/* One of I and Q of one antenna. */
typedef struct {
    const char *first;
    size_t stride_bytes;
} component;

static uint64_t n_samples_of(const array *a)
{
    return BL_MAX(a->n_rows, a->n_columns);
}

static uint64_t n_series_of(const array *a)
{
    return BL_MIN(a->n_rows, a->n_columns);
}

static bool damaged(const workspace *w, bl_error *error)
{
    return bl_fail_as(FORMAT, error, "%s is a MATLAB file, but a damaged or truncated one%s%s",
                      w->name, *w->io->complaint ? ": " : "", w->io->complaint);
}

static void add_array(workspace *w, matvar_t *var, const char *name)
{
    static const bl_encoding encodings[] = {
        [MAT_C_DOUBLE] = {'f', 8, false}, [MAT_C_SINGLE] = {'f', 4, false},
        [MAT_C_INT8] = {'i', 1, false},   [MAT_C_UINT8] = {'u', 1, false},
        [MAT_C_INT16] = {'i', 2, false},  [MAT_C_UINT16] = {'u', 2, false},
        [MAT_C_INT32] = {'i', 4, false},  [MAT_C_UINT32] = {'u', 4, false},
        [MAT_C_INT64] = {'i', 8, false},  [MAT_C_UINT64] = {'u', 8, false}};
    /* libmatio misses the class in v7.3 files that Python wrote. HDF5 converts any to double. */
    if (var->class_type == MAT_C_EMPTY && w->is_hdf5 && var->rank >= 2) {
        var->class_type = MAT_C_DOUBLE;
        var->data_type = MAT_T_DOUBLE;
    }
    if (var->class_type < MAT_C_DOUBLE || var->class_type > MAT_C_UINT64 || var->isLogical)
        return;
    uint64_t shape[2] = {1, 1};
    for (int d = 0, n_long = 0; d < var->rank; d++) {
        if (!var->dims[d] || (var->dims[d] > 1 && n_long == 2))
            return;
        if (var->dims[d] > 1)
            shape[n_long++] = var->dims[d];
    }
    if (w->n_arrays == MAX_VARIABLES) {
        w->overflows = true;
        return;
    }
    array *a = &w->arrays[w->n_arrays++];
    *a = (array){"", var, encodings[var->class_type], shape[0], shape[1]};
    snprintf(a->name, sizeof a->name, "%s", name);
}

/* Names the parts as MATLAB does: capture.iq, runs(2).iq, antennas{1}. */
static void survey(workspace *w, matvar_t *var, const char *name,
                   int depth) // NOLINT(misc-no-recursion)
{
    if (!var || !var->dims || depth > MAX_DEPTH)
        return;
    add_array(w, var, name);
    const bool is_cell = var->class_type == MAT_C_CELL;
    if ((!is_cell && var->class_type != MAT_C_STRUCT) || !var->data)
        return;
    size_t count = 1;
    for (int d = 0; d < var->rank; d++)
        count = BL_MIN(count * BL_MIN(var->dims[d], MAX_VARIABLES), MAX_VARIABLES);
    char *const *fields = is_cell ? NULL : w->io->Mat_VarGetStructFieldnames(var);
    const unsigned n_fields = fields ? w->io->Mat_VarGetNumberOfFields(var) : 0;
    for (size_t i = 0; i < count; i++) {
        char part[NAME_BYTES] = "";
        bl_text_append(part, sizeof part, "%s", name);
        if (is_cell || count > 1)
            bl_text_append(part, sizeof part, is_cell ? "{%zu}" : "(%zu)", i + 1);
        if (is_cell)
            survey(w, w->io->Mat_VarGetCell(var, (int)i), part, depth + 1);
        const size_t n_stem = strlen(part);
        for (unsigned f = 0; f < n_fields; f++) {
            part[n_stem] = '\0';
            bl_text_append(part, sizeof part, ".%s", fields[f] ? fields[f] : "");
            survey(w, w->io->Mat_VarGetStructFieldByIndex(var, f, i), part, depth + 1);
        }
    }
}

/* Variables of classes that libmatio does not know, such as tables, are passed over. */
static bool survey_file(workspace *w, bl_error *error)
{
    w->is_hdf5 = w->io->Mat_GetVersion(w->mat) == MAT_FT_MAT73;
    for (matvar_t *var;
         w->n_variables < MAX_VARIABLES && (var = w->io->Mat_VarReadNextInfo(w->mat));) {
        w->variables[w->n_variables++] = var;
        if (var->name && *var->name)
            survey(w, var, var->name, 0);
    }
    if (w->overflows || w->n_variables == MAX_VARIABLES)
        return bl_fail_as(FORMAT, error, "%s has more than the limit of %d arrays", w->name,
                          MAX_VARIABLES - 1);
    return w->n_arrays || !*w->io->complaint || damaged(w, error);
}

static bool is_candidate(const array *a, bool wants_complex)
{
    return n_samples_of(a) > 1 && (a->var->isComplex || !wants_complex);
}

static const char *list_candidates(const workspace *w, bool wants_complex, char *text, size_t size)
{
    int count = 0;
    *text = '\0';
    for (const array *a = w->arrays; a < w->arrays + w->n_arrays; a++)
        if (is_candidate(a, wants_complex) && count++ < MAX_LISTED)
            bl_text_append(text, size, "%s%s (%jux%ju)", *text ? ", " : "", a->name,
                           (uintmax_t)a->n_rows, (uintmax_t)a->n_columns);
    if (count > MAX_LISTED)
        bl_text_append(text, size, " and %d more", count - MAX_LISTED);
    return count ? text : "none";
}

/* Returns how many arrays it chose, or 0. */
static int choose(const workspace *w, const char *names, const array **chosen, bl_error *error)
{
    char list[300];
    int count = 0;
    const array *const end = w->arrays + w->n_arrays;
    for (const char *name = names; name; name = strchr(name, ',') ? strchr(name, ',') + 1 : NULL) {
        name += strspn(name, " ");
        const size_t n = strcspn(name, ", ");
        const array *a = w->arrays;
        while (a < end && (strlen(a->name) != n || strncmp(a->name, name, n) != 0))
            a++;
        if (a == end)
            return bl_fail_as(FORMAT, error, "%s has no vector or matrix '%.*s'. It has: %s",
                              w->name, (int)BL_MIN(n, 60), name,
                              list_candidates(w, false, list, sizeof list));
        if (count == 2 * BL_MAX_ANTENNAS)
            return bl_fail(error, "{{variable}} names more than %d antennas", BL_MAX_ANTENNAS);
        chosen[count++] = a;
    }
    if (names)
        return count;
    for (const array *a = w->arrays; a < end; a++)
        if (is_candidate(a, true) && !count++)
            *chosen = a;
    if (count > 1)
        return bl_fail_as(FORMAT, error,
                          "%s has several complex arrays, so choose with {{variable NAME}}: %s",
                          w->name, list_candidates(w, true, list, sizeof list));
    return count || bl_fail_as(FORMAT, error,
                               "%s has no complex vector or matrix. {{variable}} can name real "
                               "ones that hold I and Q, as in I,Q. It has: %s",
                               w->name, list_candidates(w, false, list, sizeof list));
}

static bool load(const workspace *w, const array *a, bl_error *error)
{
    matvar_t *var = a->var;
    const bool complained = *w->io->complaint;
    if (!var->data && (w->io->Mat_VarReadDataAll(w->mat, var) != 0 || !var->data ||
                       (!complained && *w->io->complaint)))
        return damaged(w, error);
    const mat_complex_split_t *parts = var->data;
    return (var->data_size == a->encoding.n_bytes &&
            var->nbytes >= a->n_rows * a->n_columns * a->encoding.n_bytes &&
            (!var->isComplex || (parts->Re && parts->Im))) ||
           damaged(w, error);
}

static bool check_chosen(const workspace *w, const array *const *chosen, int count, bl_error *error)
{
    double n_bytes = 0, n_components = 0;
    for (int i = 0; i < count; i++) {
        const array *a = chosen[i], *first = *chosen;
        const double n_parts = (double)n_series_of(a) * (a->var->isComplex ? 2 : 1);
        n_components += n_parts;
        n_bytes += n_parts * (double)n_samples_of(a) * a->encoding.n_bytes;
        if (n_components > 2 * BL_MAX_ANTENNAS)
            return bl_fail_as(FORMAT, error, "%s in %s is %ju by %ju, and the limit is %d antennas",
                              a->name, w->name, (uintmax_t)a->n_rows, (uintmax_t)a->n_columns,
                              BL_MAX_ANTENNAS);
        if (a->encoding.kind != 'f' && a->encoding.n_bytes == 8)
            return bl_fail_as(FORMAT, error, "%s in %s has 64-bit integers; save it as double",
                              a->name, w->name);
        if (n_samples_of(a) != n_samples_of(first) ||
            !a->var->isComplex != !first->var->isComplex ||
            a->var->class_type != first->var->class_type)
            return bl_fail_as(FORMAT, error, "%s and %s in %s differ in length or class",
                              first->name, a->name, w->name);
    }
    if (fmod(n_components, 2))
        return bl_fail_as(FORMAT, error, "%s in %s is real-valued, and a modem needs I and Q",
                          chosen[count - 1]->name, w->name);
    return n_bytes <= BL_MAX_MAT_BYTES ||
           bl_fail_as(FORMAT, error, "the samples in %s take more than the limit of 2 GiB",
                      w->name);
}

static component series(const array *a, const void *values, uint64_t index)
{
    const size_t width = a->encoding.n_bytes;
    return a->n_columns <= a->n_rows
               ? (component){(const char *)values + index * a->n_rows * width, width}
               : (component){(const char *)values + index * width, a->n_rows * width};
}

/* Real arrays come as one of I and one of Q, or else as columns of I and Q in turn. */
static int find_components(const array *const *chosen, int count, component *out)
{
    int n = 0;
    const bool paired = !(*chosen)->var->isComplex && count == 2 &&
                        n_series_of(chosen[0]) == n_series_of(chosen[1]);
    for (int i = 0; i < (paired ? 1 : count); i++) {
        const array *a = chosen[i];
        const mat_complex_split_t *parts = a->var->data;
        for (uint64_t k = 0; k < n_series_of(a); k++) {
            out[n++] = series(a, a->var->isComplex ? parts->Re : a->var->data, k);
            if (a->var->isComplex)
                out[n++] = series(a, parts->Im, k);
            else if (paired)
                out[n++] = series(chosen[1], chosen[1]->var->data, k);
        }
    }
    return n;
}

static void interleave(FILE *out, const component *parts, int n_parts, const array *like)
{
    enum { TILE = 128 };
    char tile[sizeof(double) * TILE * 2 * BL_MAX_ANTENNAS];
    const size_t width = like->encoding.n_bytes;
    for (uint64_t first = 0; first < n_samples_of(like); first += TILE) {
        char *to = tile;
        for (uint64_t i = first; i < BL_MIN(first + TILE, n_samples_of(like)); i++)
            for (int p = 0; p < n_parts; p++, to += width)
                memcpy(to, parts[p].first + i * parts[p].stride_bytes, width);
        fwrite(tile, 1, to - tile, out);
    }
}

/* The rate that a scalar of a customary name states, or 0 if none does or they disagree. */
static double stated_rate_hz(const workspace *w, const char **source)
{
    static const char *const names[] = {"fs",        "sample_rate",   "SampleRate",
                                        "samp_rate", "sampling_rate", "XDelta"};
    double rate_hz = 0;
    for (const array *a = w->arrays; a < w->arrays + w->n_arrays; a++) {
        const char *dot = strrchr(a->name, '.'), *name = dot ? dot + 1 : a->name;
        int i = 0;
        while (i < BL_COUNT(names) && !bl_names_match(name, names[i]))
            i++;
        if (i == BL_COUNT(names) || n_samples_of(a) > 1 || a->var->isComplex ||
            a->encoding.n_bytes < 4 || !load(w, a, NULL))
            continue;
        const void *data = a->var->data;
        const bool is_wide = a->encoding.n_bytes == 8;
        double value = is_wide ? (double)*(const uint64_t *)data : *(const uint32_t *)data;
        if (a->encoding.kind == 'f')
            value = is_wide ? *(const double *)data : *(const float *)data;
        value = bl_names_match(name, "XDelta") ? 1 / value : value; /* Keysight's interval */
        /* A small number is in MHz, or normalised. */
        if (!(value >= 1e3 && value <= BL_MAX_RATE_HZ))
            continue;
        if (rate_hz && value != rate_hz)
            return 0;
        rate_hz = value;
        *source = a->name;
    }
    return rate_hz;
}

static bool convert(bl_capture *c, workspace *w, const bl_span *file, bl_error *error)
{
    const array *chosen[2 * BL_MAX_ANTENNAS];
    const int count =
        survey_file(w, error) ? choose(w, c->device->extras->variable, chosen, error) : 0;
    if (!count || !check_chosen(w, chosen, count, error))
        return false;
    for (int i = 0; i < count; i++)
        if (!load(w, chosen[i], error))
            return false;
    FILE *out = bl_capture_start_converting(file, error);
    if (!out)
        return false;
    component parts[2 * BL_MAX_ANTENNAS];
    const int n_parts = find_components(chosen, count, parts);
    interleave(out, parts, n_parts, *chosen);
    const char *source = "";
    const double given_hz = c->device->config->rate_hz, stated_hz = stated_rate_hz(w, &source);
    const bl_sigmf meta = {.format = bl_encoding_format((*chosen)->encoding),
                           .encoding = (*chosen)->encoding,
                           .n_channels = n_parts / 2,
                           .rate_hz = given_hz ? given_hz : stated_hz};
    const bl_capture_stream *s = bl_capture_add_converted(c, out, file->name, &meta, error);
    fclose(out);
    if (!c->device->extras->variable)
        bl_capture_note(c, "Reading the variable %s.", (*chosen)->name);
    if (stated_hz && !given_hz)
        bl_capture_note(c, "The rate is %.10g Hz, by %s; {{rate}} overrides it.", stated_hz,
                        source);
    else if (stated_hz && fabs(given_hz / stated_hz - 1) > 1e-9)
        bl_capture_note(c, "{{rate}} overrides the %.10g Hz of %s.", stated_hz, source);
    return s && bl_capture_check_labels(c, s, file->name, error);
}

bool bl_capture_add_mat(bl_capture *c, const bl_span *file, bl_error *error)
{
    if (!bl_mat_check(file, c->device->config->interrupted, error))
        return false;
    const bl_matio *io = bl_matio_take(error);
    if (!io)
        return bl_fail_in(error, "%s", file->name);
    workspace *w = calloc(1, sizeof *w);
    bool ok = w || bl_fail_as(MEMORY, error, "out of memory");
    if (w) {
        const char *path = c->device->paths[c->device->n_paths - 1];
        w->io = io;
        w->name = file->name;
        w->mat = io->Mat_Open(strcmp(path, "-") ? path : "/dev/stdin", MAT_ACC_RDONLY);
        ok = w->mat ? convert(c, w, file, error) : damaged(w, error);
        for (int i = 0; i < w->n_variables; i++)
            io->Mat_VarFree(w->variables[i]);
        if (w->mat)
            io->Mat_Close(w->mat);
    }
    free(w);
    bl_matio_release();
    return ok;
}
