#include "radio/sigmf.h"

#include "core/error.h"
#include "core/files.h"
#include "core/numeric.h"
#include "core/settings.h"
#include "core/text.h"
#include "radio/driver.h"
#include "radio/sample_format.h"

#include <jansson.h>
#include <stdlib.h>
#include <string.h>

enum { MAX_META_BYTES = 64 << 20, FIELDS_VERSION = 1 };

bool bl_sigmf_paths(bl_arena *arena, const char *path, const char **meta_path,
                    const char **data_path)
{
    const bool is_meta = bl_text_ends_with(path, ".sigmf-meta");
    if (!is_meta && !bl_text_ends_with(path, ".sigmf-data"))
        return false;
    const int n_stem = (int)(strlen(path) - strlen("meta"));
    *meta_path = is_meta ? path : bl_arena_printf(arena, "%.*smeta", n_stem, path);
    *data_path = is_meta ? bl_arena_printf(arena, "%.*sdata", n_stem, path) : path;
    return true;
}

/* Leaves the value alone if the key is absent. */
static bool get_number(const json_t *object, const char *key, double min, double max, double *value,
                       bl_error *error)
{
    const json_t *field = json_object_get(object, key);
    if (!field)
        return true;
    const double number = json_number_value(field);
    if (!json_is_number(field) || number < min || number > max)
        return bl_fail(error, "%s must be a number from %g to %g", key, min, max);
    *value = number;
    return true;
}

static bool refuse(const json_t *object, const char *key, bl_error *error)
{
    const json_t *field = json_object_get(object, key);
    const bool harmless =
        !field || json_is_false(field) || (json_is_number(field) && json_number_value(field) == 0);
    return harmless || bl_fail(error, "%s is not supported", key);
}

static bool read_global(bl_sigmf *meta, const json_t *global, bl_error *error)
{
    const char *datatype = json_string_value(json_object_get(global, "core:datatype"));
    if (!datatype)
        return bl_fail(error, "not SigMF metadata: it has no global core:datatype");
    if (datatype[0] == 'r')
        return bl_fail(error, "core:datatype %s is real-valued, and a modem needs I and Q",
                       datatype);
    const int format = bl_parse_choice(strcmp(datatype, "ci8_le") ? datatype : "ci8",
                                       bl_format_sigmf_names, error);
    if (format < 0)
        return bl_fail_in(error, "core:datatype");
    double n_channels = 1;
    if (!get_number(global, "core:num_channels", 1, BL_MAX_ANTENNAS, &n_channels, error) ||
        !get_number(global, "core:sample_rate", BL_MIN_RATE_HZ, BL_MAX_RATE_HZ, &meta->rate_hz,
                    error))
        return false;
    if (n_channels != floor(n_channels))
        return bl_fail(error, "core:num_channels must be a whole number");
    if (!get_number(global, "beamloop:signal_rate", BL_MIN_RATE_HZ, BL_MAX_RATE_HZ,
                    &meta->signal_rate_hz, error))
        return false;
    meta->unfinished = json_is_true(json_object_get(global, "beamloop:unfinished"));
    meta->format = format;
    meta->n_channels = (int)n_channels;
    return refuse(global, "core:dataset", error) && refuse(global, "core:trailing_bytes", error) &&
           refuse(global, "core:metadata_only", error);
}

static bool read_captures(bl_sigmf *meta, bl_arena *arena, const json_t *captures, double offset,
                          bl_error *error)
{
    meta->gaps = BL_NEW(arena, bl_sigmf_gap, json_array_size(captures));
    if (!bl_arena_check(arena, error))
        return false;
    double last_start = 0, last_index = NAN;
    for (size_t i = 0; i < json_array_size(captures); i++) {
        const json_t *capture = json_array_get(captures, i);
        double start = offset, freq_hz = 0;
        if (!get_number(capture, "core:sample_start", 0, 0x1p53, &start, error) ||
            !get_number(capture, "core:frequency", -1e12, 1e12, &freq_hz, error) ||
            !refuse(capture, "core:header_bytes", error))
            return false;
        start = BL_MAX(start - offset, 0);
        if (start < last_start)
            return bl_fail(error, "the captures are not in order of core:sample_start");
        double index = last_index + start - last_start;
        const double expected = index;
        if (!get_number(capture, "core:global_index", 0, 0x1p63, &index, error))
            return false;
        if (index > expected)
            meta->gaps[meta->n_gaps++] =
                (bl_sigmf_gap){(uint64_t)start, (uint64_t)(index - expected)};
        if (i == 0)
            meta->freq_hz = freq_hz;
        last_start = start;
        last_index = isnan(index) ? start : index;
    }
    return true;
}

bool bl_sigmf_read(bl_sigmf *meta, bl_arena *arena, const char *path, bl_error *error)
{
    *meta = (bl_sigmf){0};
    char *text = bl_text_read(path, MAX_META_BYTES, error);
    if (!text)
        return false;
    json_error_t problem;
    json_t *root = json_loads(text, JSON_DECODE_INT_AS_REAL | JSON_REJECT_DUPLICATES, &problem);
    const bool empty = !*bl_text_trim(text);
    free(text);
    if (!root)
        return empty ? bl_fail(error, "%s is empty", path)
                     : bl_fail(error, "%s line %d: not valid JSON: %s", path, problem.line,
                               problem.text);
    const json_t *global = json_object_get(root, "global");
    double offset = 0;
    const bool ok = read_global(meta, global, error) &&
                    get_number(global, "core:offset", 0, 0x1p63, &offset, error) &&
                    read_captures(meta, arena, json_object_get(root, "captures"), offset, error);
    json_decref(root);
    return ok || bl_fail_in(error, "%s", path);
}

static json_t *capture(const bl_sigmf *meta, uint64_t start, uint64_t n_lost)
{
    return json_pack("{s:I, s:I, s:o*}", "core:sample_start", (json_int_t)start,
                     "core:global_index", (json_int_t)(start + n_lost), "core:frequency",
                     meta->freq_hz ? json_real(meta->freq_hz) : NULL);
}

bool bl_sigmf_write(const bl_sigmf *meta, const char *path, bl_error *error)
{
    json_t *captures = json_pack("[o]", capture(meta, 0, 0));
    json_object_update_new(json_array_get(captures, 0),
                           json_pack("{s:s*}", "core:datetime", meta->started));
    uint64_t n_lost = 0;
    for (size_t i = 0; i < meta->n_gaps; i++) {
        n_lost += meta->gaps[i].n_lost;
        json_array_append_new(captures, capture(meta, meta->gaps[i].index, n_lost));
    }
    json_t *root = json_pack(
        "{s:{s:s, s:f, s:i, s:s, s:s, s:[{s:s, s:s, s:b}], s:i}, s:o, s:[]}", "global",
        "core:datatype", bl_format_sigmf_names[meta->format], "core:sample_rate", meta->rate_hz,
        "core:num_channels", meta->n_channels, "core:version", "1.2.5", "core:recorder",
        "beamloop " BL_VERSION, "core:extensions", "name", "beamloop", "version", "1.0.0",
        "optional", 1, "beamloop:version", FIELDS_VERSION, "captures", captures, "annotations");
    json_object_update_new(json_object_get(root, "global"),
                           json_pack("{s:s*, s:o*, s:o*}", "core:hw", meta->hardware,
                                     "beamloop:signal_rate",
                                     meta->signal_rate_hz ? json_real(meta->signal_rate_hz) : NULL,
                                     "beamloop:unfinished", meta->unfinished ? json_true() : NULL));
    char *text = json_dumps(root, JSON_INDENT(2));
    const bool ok = text ? bl_replace_file(path, text, error) : bl_fail(error, "out of memory");
    free(text);
    json_decref(root);
    return ok;
}
