/* NumPy's .npy: a magic string, a version, a length, a Python dictionary, and the values. */
#include "radio/capture.h"

#include "core/error.h"
#include "core/numeric.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

enum { MAX_HEADER_BYTES = 10000 }; /* NumPy's own limit */

typedef struct {
    bl_encoding encoding;
    bool fortran_order;
    uint64_t shape[2], data_at;
} array;

/* What follows 'key': in the dictionary, or "". */
static const char *value_of(const char *header, const char *key)
{
    const char *at = strstr(header, key);
    return at ? at + strlen(key) + strspn(at + strlen(key), "'\": ") : "";
}

static bool parse_type(array *a, const char *type, bl_error *error)
{
    const int n = (int)strcspn(type, "'\"");
    const bool ordered = n > 2 && strchr("<>|=", type[0]);
    if (ordered && strchr("fiub", type[1]))
        return bl_fail_as(FORMAT, error,
                          "dtype %.*s is real-valued, and a modem needs I and Q: save complex64",
                          BL_MIN(n, 8), type);
    const bool single = ordered && n == 3 && !strncmp(type + 1, "c8", 2);
    if (!single && !(ordered && n == 4 && !strncmp(type + 1, "c16", 3)))
        return bl_fail_as(FORMAT, error, "its dtype is neither complex64 nor complex128");
    a->encoding = (bl_encoding){'f', single ? 4 : 8, type[0] == '>'};
    return true;
}

static bool parse_shape(array *a, const char *text, bl_error *error)
{
    a->shape[0] = a->shape[1] = 1;
    int n_axes = 0;
    const bool opened = *text == '(';
    for (text += opened; opened && isdigit((unsigned char)*text) && n_axes < 2;) {
        char *end;
        a->shape[n_axes++] = strtoull(text, &end, 10);
        text = end + strspn(end, "L, ");
    }
    return (n_axes && *text == ')') ||
           bl_fail_as(FORMAT, error, "the array must have one or two dimensions");
}

static bool read_header(array *a, const bl_span *file, bl_error *error)
{
    uint8_t start[12];
    if (!bl_span_read(file, 0, start, sizeof start, error))
        return false;
    const int version = start[6], n_length_bytes = version == 1 ? 2 : 4;
    uint32_t n_header = 0;
    memcpy(&n_header, start + 8, n_length_bytes);
    if (version < 1 || version > 3 || n_header > MAX_HEADER_BYTES)
        return bl_fail_as(FORMAT, error,
                          "%s: a NumPy header must be of version 1 to 3, and at most %d bytes",
                          file->name, MAX_HEADER_BYTES);
    char header[MAX_HEADER_BYTES + 1] = "";
    if (!bl_span_read(file, 8 + n_length_bytes, header, n_header, error))
        return false;
    a->data_at = 8 + n_length_bytes + n_header;
    const char *order = value_of(header, "fortran_order");
    a->fortran_order = !strncmp(order, "True", 4);
    if (!a->fortran_order && strncmp(order, "False", 5) != 0)
        return bl_fail_as(FORMAT, error, "%s: the NumPy header is damaged", file->name);
    return (parse_type(a, value_of(header, "descr"), error) &&
            parse_shape(a, value_of(header, "shape"), error)) ||
           bl_fail_in(error, "%s", file->name);
}

bool bl_capture_add_npy(bl_capture *c, const bl_span *file, bl_error *error)
{
    array a;
    if (!read_header(&a, file, error))
        return false;
    const int antenna_axis = a.shape[1] <= a.shape[0];
    const uint64_t n_antennas = a.shape[antenna_axis], n_samples = a.shape[!antenna_axis];
    if (!n_antennas)
        return bl_fail_as(FORMAT, error, "%s is empty", file->name);
    if (n_antennas > BL_MAX_ANTENNAS)
        return bl_fail_as(FORMAT, error, "%s is %ju by %ju, and the limit is %d antennas",
                          file->name, (uintmax_t)a.shape[0], (uintmax_t)a.shape[1],
                          BL_MAX_ANTENNAS);
    const uint64_t sample_bytes = n_antennas * 2 * a.encoding.n_bytes;
    const uint64_t n_held = (file->n_bytes - a.data_at) / sample_bytes;
    if (n_held < n_samples)
        return bl_fail_as(FORMAT, error, "%s is truncated: it holds %ju of its %ju samples",
                          file->name, (uintmax_t)n_held, (uintmax_t)n_samples);
    if (n_held > n_samples)
        bl_capture_note(c, "%s goes on after its first array; only that is read.", file->name);
    /* Unless the antennas' axis runs fastest, each antenna is a stretch of the file to itself. */
    const int n_streams = antenna_axis == !a.fortran_order ? 1 : (int)n_antennas;
    const uint64_t stream_bytes = n_samples * sample_bytes / n_streams;
    for (int i = 0; i < n_streams; i++) {
        bl_capture_stream *s = bl_capture_new_stream(c, file, error);
        bl_byte_range *extent = BL_NEW(c->device->arena, bl_byte_range, 1);
        if (!s || !bl_arena_check(c->device->arena, error))
            return false;
        *extent = (bl_byte_range){a.data_at + i * stream_bytes, stream_bytes};
        s->extents = extent;
        s->n_extents = 1;
        s->n_samples = n_samples;
        s->meta = (bl_sigmf){.format = bl_encoding_format(a.encoding),
                             .encoding = a.encoding,
                             .n_channels = (int)n_antennas / n_streams};
        if (!bl_capture_check_labels(c, s, file->name, error))
            return false;
    }
    return true;
}
