#include "radio/file/npy_header.h"

#include "core/error.h"
#include "core/numeric.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

enum { MAX_HEADER_BYTES = 10000 }; /* NumPy's own limit */

/* What follows 'key': in the dictionary, or "". */
static const char *value_of(const char *header, const char *key)
{
    const char *at = strstr(header, key);
    return at ? at + strlen(key) + strspn(at + strlen(key), "'\": ") : "";
}

static bool parse_type(bl_npy_header *a, const char *type, bl_error *error)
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

static bool parse_shape(bl_npy_header *a, const char *text, int max_axes, bl_error *error)
{
    for (int i = 0; i < BL_NPY_MAX_AXES; i++)
        a->shape[i] = 1;
    a->n_axes = 0;
    const bool opened = *text == '(';
    for (text += opened; opened && isdigit((unsigned char)*text) && a->n_axes < max_axes;) {
        char *end;
        a->shape[a->n_axes++] = strtoull(text, &end, 10);
        text = end + strspn(end, "L, ");
    }
    return (a->n_axes && *text == ')') ||
           bl_fail_as(FORMAT, error, "the array must have %s dimensions",
                      max_axes == 2 ? "one or two" : "one to four");
}

bool bl_npy_read_header(bl_npy_header *a, const bl_span *file, int max_axes, bl_error *error)
{
    uint8_t start[12];
    if (!bl_span_read(file, 0, start, sizeof start, error))
        return false;
    if (memcmp(start, "\x93NUMPY", 6) != 0)
        return bl_fail_as(FORMAT, error, "%s is not a NumPy .npy file", file->name);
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
            parse_shape(a, value_of(header, "shape"), max_axes, error)) ||
           bl_fail_in(error, "%s", file->name);
}
