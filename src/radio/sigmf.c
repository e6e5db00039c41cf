#include "radio/sigmf.h"

#include "core/error.h"
#include "core/files.h"
#include "core/numeric.h"
#include "core/settings.h"
#include "core/text.h"
#include "radio/driver.h"
#include "radio/sample_format.h"

#include <errno.h>
#include <fcntl.h>
#include <jansson.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum { MAX_DATE_BYTES = 64, FIELDS_VERSION = 1 };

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
        return bl_fail_as(FORMAT, error, "%s must be a number from %g to %g", key, min, max);
    *value = number;
    return true;
}

static bool get_bytes(const json_t *object, const char *key, uint64_t *n_bytes, bl_error *error)
{
    double number = 0;
    if (!get_number(object, key, 0, 0x1p53, &number, error))
        return false;
    *n_bytes = (uint64_t)number;
    return number == floor(number) || bl_fail_as(FORMAT, error, "%s must be a whole number", key);
}

/* NULL for a field that is absent, null or empty. */
static bool copy_text(const json_t *field, const char *key, bl_arena *arena, const char **text,
                      bl_error *error)
{
    if (field && !json_is_null(field) && !json_is_string(field))
        return bl_fail_as(FORMAT, error, "%s must be a string", key);
    *text =
        json_string_length(field) ? bl_arena_printf(arena, "%s", json_string_value(field)) : NULL;
    return bl_arena_check(arena, error);
}

bool bl_sigmf_check_complex(const bl_sigmf *meta, bl_error *error)
{
    return !meta->real_datatype ||
           bl_fail_as(FORMAT, error, "core:datatype %s is real-valued, and a modem needs I and Q",
                      meta->real_datatype);
}

static bool parse_datatype(bl_sigmf *meta, bl_arena *arena, const char *datatype, bl_error *error)
{
    static const struct {
        const char *name;
        int n_bytes;
    } types[] = {{"cf64", 8}, {"cf32", 4}, {"ci32", 4}, {"cu32", 4},
                 {"ci16", 2}, {"cu16", 2}, {"ci8", 1},  {"cu8", 1}};
    static const char *const orders[] = {"_le", "_be", ""};
    if (datatype[0] == 'r' || datatype[0] == 'R') {
        meta->real_datatype = bl_arena_printf(arena, "%s", datatype);
        return bl_arena_check(arena, error);
    }
    for (int i = 0; i < BL_COUNT(types); i++) {
        for (int order = 0; order < BL_COUNT(orders); order++) {
            char name[16];
            snprintf(name, sizeof name, "%s%s", types[i].name, orders[order]);
            meta->encoding = (bl_encoding){name[1], types[i].n_bytes, order == 1};
            meta->format = bl_encoding_format(meta->encoding);
            meta->order_assumed = !*orders[order] && types[i].n_bytes > 1;
            if (bl_names_match(datatype, name))
                return true;
        }
    }
    return bl_fail_as(
        FORMAT, error,
        "core:datatype '%s' is not ci8 or cu8, nor one of cf64, cf32, ci32, cu32, ci16 "
        "and cu16 with _le or _be",
        datatype);
}

static bool read_dataset(bl_sigmf *meta, bl_arena *arena, const json_t *global, bl_error *error)
{
    if (!copy_text(json_object_get(global, "core:dataset"), "core:dataset", arena, &meta->dataset,
                   error) ||
        !copy_text(json_object_get(global, "core:sha512"), "core:sha512", arena, &meta->sha512,
                   error) ||
        !get_bytes(global, "core:trailing_bytes", &meta->n_trailing_bytes, error))
        return false;
    if (meta->dataset && strchr(meta->dataset, '/'))
        return bl_fail_as(FORMAT, error,
                          "core:dataset must name a file beside the metadata, with no folder");
    if (!meta->dataset && json_is_true(json_object_get(global, "core:metadata_only")))
        return bl_fail_as(FORMAT, error, "it comes without samples: core:metadata_only is set");
    const json_t *extensions = json_object_get(global, "core:extensions");
    for (size_t i = 0; i < json_array_size(extensions) && !meta->needed_extension; i++) {
        const json_t *extension = json_array_get(extensions, i);
        const char *name = json_string_value(json_object_get(extension, "name"));
        if (name && json_is_false(json_object_get(extension, "optional")))
            meta->needed_extension = bl_arena_printf(arena, "%s", name);
    }
    return true;
}

static bool read_global(bl_sigmf *meta, bl_arena *arena, const json_t *global, bl_error *error)
{
    const char *datatype = json_string_value(json_object_get(global, "core:datatype"));
    if (!datatype)
        return bl_fail_as(FORMAT, error, "not SigMF metadata: it has no global core:datatype");
    if (!parse_datatype(meta, arena, datatype, error))
        return false;
    double n_channels = 1;
    if (!get_number(global, "core:num_channels", 1, BL_MAX_ANTENNAS, &n_channels, error) ||
        !get_number(global, "core:sample_rate", BL_MIN_RATE_HZ, BL_MAX_RATE_HZ, &meta->rate_hz,
                    error))
        return false;
    if (n_channels != floor(n_channels))
        return bl_fail_as(FORMAT, error, "core:num_channels must be a whole number");
    if (!get_number(global, "beamloop:signal_rate", BL_MIN_RATE_HZ, BL_MAX_RATE_HZ,
                    &meta->signal_rate_hz, error))
        return false;
    meta->unfinished = json_is_true(json_object_get(global, "beamloop:unfinished"));
    meta->n_channels = (int)n_channels;
    return true;
}

static bool read_captures(bl_sigmf *meta, bl_arena *arena, const json_t *captures, double offset,
                          bl_error *error)
{
    if (captures && !json_is_null(captures) && !json_is_array(captures))
        return bl_fail_as(FORMAT, error, "captures must be a list");
    meta->headers = BL_NEW(arena, bl_sigmf_header, json_array_size(captures));
    meta->gaps = BL_NEW(arena, bl_sigmf_gap, json_array_size(captures));
    meta->dates = BL_NEW(arena, bl_sigmf_date, json_array_size(captures));
    if (!bl_arena_check(arena, error))
        return false;
    double last_start = 0, last_index = NAN;
    for (size_t i = 0; i < json_array_size(captures); i++) {
        const json_t *capture = json_array_get(captures, i);
        double start = offset, freq_hz = 0;
        uint64_t n_header_bytes = 0;
        if (!get_number(capture, "core:sample_start", 0, 0x1p53, &start, error) ||
            !get_number(capture, "core:frequency", -1e12, 1e12, &freq_hz, error) ||
            !get_bytes(capture, "core:header_bytes", &n_header_bytes, error))
            return false;
        start = BL_MAX(start - offset, 0);
        if (start < last_start)
            return bl_fail_as(FORMAT, error, "the captures are not in order of core:sample_start");
        double index = last_index + start - last_start;
        const double expected = index;
        if (!get_number(capture, "core:global_index", 0, 0x1p63, &index, error))
            return false;
        if (index > expected)
            meta->gaps[meta->n_gaps++] =
                (bl_sigmf_gap){(uint64_t)start, (uint64_t)(index - expected)};
        if (i == 0)
            meta->freq_hz = freq_hz;
        meta->retuned |= freq_hz && meta->freq_hz && freq_hz != meta->freq_hz;
        if (n_header_bytes)
            meta->headers[meta->n_headers++] = (bl_sigmf_header){(uint64_t)start, n_header_bytes};
        const char *date = json_string_value(json_object_get(capture, "core:datetime"));
        if (date && *date && strlen(date) <= MAX_DATE_BYTES)
            meta->dates[meta->n_dates++] =
                (bl_sigmf_date){(uint64_t)start, bl_arena_printf(arena, "%s", date)};
        meta->last_start = (uint64_t)start;
        last_start = start;
        last_index = isnan(index) ? start : index;
    }
    return bl_arena_check(arena, error);
}

static json_t *load(const bl_span *file, size_t flags, bl_error *error)
{
    char *text = bl_span_text(file, BL_MAX_SIGMF_META_BYTES, error);
    if (!text)
        return NULL;
    json_error_t problem;
    json_t *root = json_loads(text, flags | JSON_REJECT_DUPLICATES, &problem);
    if (!root && !*bl_text_trim(text))
        bl_error_raise(BL_ERROR_FORMAT, error, "%s is empty", file->name);
    else if (!root)
        bl_error_raise(BL_ERROR_FORMAT, error, "%s line %d: not valid JSON: %s", file->name,
                       problem.line, problem.text);
    free(text);
    return root;
}

/* An index may count ticks since 1970, which a double rounds, so a large one is read again. */
static uint64_t exact_index(const bl_span *file, double index)
{
    json_t *root = index >= 0x1p53 ? load(file, 0, NULL) : NULL;
    const json_t *field =
        json_object_get(json_array_get(json_object_get(root, "captures"), 0), "core:global_index");
    const uint64_t exact =
        json_is_integer(field) ? (uint64_t)json_integer_value(field) : (uint64_t)index;
    json_decref(root);
    return exact;
}

static void read_origin(bl_sigmf *meta, const bl_span *file, const json_t *capture, double offset)
{
    const json_t *index = json_object_get(capture, "core:global_index");
    const double start = json_number_value(json_object_get(capture, "core:sample_start"));
    if (index || offset)
        meta->origin = (bl_origin){.kind = BL_ORIGIN_INDEX,
                                   .index = index ? exact_index(file, json_number_value(index)) -
                                                        (uint64_t)BL_MAX(start - offset, 0)
                                                  : (uint64_t)offset};
}

bool bl_sigmf_read(bl_sigmf *meta, bl_arena *arena, const bl_span *file, bl_error *error)
{
    *meta = (bl_sigmf){0};
    json_t *root = load(file, JSON_DECODE_INT_AS_REAL, error);
    if (!root)
        return false;
    const json_t *global = json_object_get(root, "global");
    double offset = 0;
    const bool ok = read_global(meta, arena, global, error) &&
                    read_dataset(meta, arena, global, error) &&
                    (meta->dataset || bl_sigmf_check_complex(meta, error)) &&
                    get_number(global, "core:offset", 0, 0x1p63, &offset, error) &&
                    read_captures(meta, arena, json_object_get(root, "captures"), offset, error);
    if (ok)
        read_origin(meta, file, json_array_get(json_object_get(root, "captures"), 0), offset);
    json_decref(root);
    return ok || bl_fail_in(error, "%s", file->name);
}

json_t *bl_sigmf_load(const char *path, bl_error *error)
{
    bl_span file;
    json_t *root = bl_span_open(&file, path, error) ? load(&file, 0, error) : NULL;
    if (file.fd >= 0)
        close(file.fd);
    return root;
}

bool bl_sigmf_names_dataset(const char *path, const char *name)
{
    json_t *root = bl_sigmf_load(path, NULL);
    const char *dataset =
        json_string_value(json_object_get(json_object_get(root, "global"), "core:dataset"));
    const bool names = dataset && !strcmp(dataset, name);
    json_decref(root);
    return names;
}

/* A stream is {"name": ..., "hash": ...}, or in older files [name, hash]. */
static bool read_streams(bl_sigmf_collection *c, bl_arena *arena, const json_t *streams,
                         bl_error *error)
{
    if (json_array_size(streams) < 1 || json_array_size(streams) > BL_MAX_ANTENNAS)
        return bl_fail_as(FORMAT, error, "a collection's core:streams must list 1 to %d recordings",
                          BL_MAX_ANTENNAS);
    c->n_streams = (int)json_array_size(streams);
    for (int i = 0; i < c->n_streams; i++) {
        const json_t *s = json_array_get(streams, i);
        const bool pair = json_is_array(s);
        if (!copy_text(pair ? json_array_get(s, 0) : json_object_get(s, "name"), "a stream's name",
                       arena, &c->names[i], error) ||
            !copy_text(pair ? json_array_get(s, 1) : json_object_get(s, "hash"), "a stream's hash",
                       arena, &c->sha512s[i], error))
            return false;
        if (!c->names[i] || c->names[i][0] == '/' || !strncmp(c->names[i], "../", 3) ||
            strstr(c->names[i], "/../"))
            return bl_fail_as(FORMAT, error,
                              "stream %d must name a recording within the collection's folder",
                              i + 1);
    }
    return true;
}

bool bl_sigmf_read_collection(bl_sigmf_collection *collection, bl_arena *arena, const bl_span *file,
                              bl_error *error)
{
    json_t *root = load(file, JSON_DECODE_INT_AS_REAL, error);
    if (!root)
        return false;
    const json_t *streams = json_object_get(json_object_get(root, "collection"), "core:streams");
    const bool ok = read_streams(collection, arena, streams, error);
    json_decref(root);
    return ok || bl_fail_in(error, "%s", file->name);
}

static json_t *capture(const bl_sigmf *meta, uint64_t start, uint64_t n_lost, const char *date)
{
    return json_pack("{s:I, s:I, s:o*, s:s*}", "core:sample_start", (json_int_t)start,
                     "core:global_index", (json_int_t)(start + n_lost), "core:frequency",
                     meta->freq_hz ? json_real(meta->freq_hz) : NULL, "core:datetime", date);
}

/* One for the start, for each gap, and for each date that falls on neither. */
static json_t *list_captures(const bl_sigmf *meta)
{
    json_t *captures = json_array();
    uint64_t start = 0, n_lost = 0;
    for (size_t gap = 0, date = 0;;) {
        const char *text = NULL;
        for (; date < meta->n_dates && meta->dates[date].index == start; date++)
            text = meta->dates[date].text;
        json_array_append_new(captures, capture(meta, start, n_lost, text));
        if (gap == meta->n_gaps && date == meta->n_dates)
            return captures;
        start = date < meta->n_dates ? meta->dates[date].index : UINT64_MAX;
        if (gap < meta->n_gaps && meta->gaps[gap].index <= start) {
            start = meta->gaps[gap].index;
            n_lost += meta->gaps[gap++].n_lost;
        }
    }
}

bool bl_sigmf_write(const bl_sigmf *meta, const char *path, bl_error *error)
{
    json_t *captures = list_captures(meta);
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
    const bool ok =
        text ? bl_replace_file(path, text, error) : bl_fail_as(MEMORY, error, "out of memory");
    free(text);
    json_decref(root);
    return ok;
}

/* One write puts the capture and a new ending over the old one, so a kill leaves whole JSON. */
bool bl_sigmf_append_gap(const bl_sigmf *meta, uint64_t n_lost, const char *date, const char *path,
                         bl_error *error)
{
    static const char ending[] = "\n  ],\n  \"annotations\": []\n}\n";
    enum { ENDING_BYTES = sizeof ending - 1 };
    struct stat status;
    if (stat(path, &status) == 0 && !S_ISREG(status.st_mode))
        return true; /* it gets the whole at the end */
    json_t *added = capture(meta, meta->gaps[meta->n_gaps - 1].index, n_lost, date);
    char *entry = json_dumps(added, 0), text[1024];
    const int n = entry ? snprintf(text, sizeof text, ",\n    %s%s", entry, ending) : 0;
    free(entry);
    json_decref(added);
    char found[ENDING_BYTES];
    const int fd = open(path, O_RDWR | O_CLOEXEC);
    const off_t at = lseek(fd, -ENDING_BYTES, SEEK_END);
    const bool as_left = n > 0 && n < (int)sizeof text && at > 0 &&
                         pread(fd, found, ENDING_BYTES, at) == ENDING_BYTES &&
                         !memcmp(found, ending, ENDING_BYTES);
    const bool appended = as_left && pwrite(fd, text, n, at) == n;
    /* A full disk may have taken part of it. */
    const bool whole = appended || !as_left ||
                       (ftruncate(fd, at + ENDING_BYTES) == 0 &&
                        pwrite(fd, ending, ENDING_BYTES, at) == ENDING_BYTES);
    const int failure = errno;
    if (fd >= 0)
        close(fd);
    if (!whole)
        return bl_fail_as(IO, error, "cannot write %s: %s", path, strerror(failure));
    return appended || bl_sigmf_write(meta, path, error);
}
