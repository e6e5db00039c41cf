/* The layout is that of MathWorks' "MAT-File Format": a header, then tagged elements. */
#include "radio/file/mat_check.h"

#include "core/error.h"
#include "core/numeric.h"

#include <string.h>
#include <zlib.h>

enum { HEADER_BYTES = 128, TAG_BYTES = 8, COMPRESSED = 15 };

static bool check_compressed(const bl_span *file, uint64_t at, uint64_t end,
                             bool (*interrupted)(void), bl_error *error)
{
    uint8_t in[1 << 14], out[1 << 15];
    z_stream z = {0};
    int status = inflateInit(&z);
    bool ok = true;
    while (ok && status == Z_OK) {
        if (!z.avail_in) {
            z.next_in = in;
            z.avail_in = (uInt)BL_MIN(end - at, sizeof in);
            ok = bl_span_read(file, at, in, z.avail_in, error);
            at += z.avail_in;
        }
        z.next_out = out;
        z.avail_out = sizeof out;
        status = ok ? inflate(&z, Z_NO_FLUSH) : status;
        if (z.total_out > BL_MAX_MAT_BYTES)
            ok = bl_fail_as(FORMAT, error, "%s has a variable past the limit of 2 GiB", file->name);
        if (interrupted && interrupted())
            ok = bl_fail_as(END, error, "interrupted while checking %s", file->name);
    }
    inflateEnd(&z);
    return ok &&
           (status == Z_STREAM_END ||
            bl_fail_as(FORMAT, error, "%s is damaged: a variable does not unpack", file->name));
}

bool bl_mat_check(const bl_span *file, bool (*interrupted)(void), bl_error *error)
{
    char header[HEADER_BYTES];
    if (file->n_bytes < sizeof header)
        return true;
    if (!bl_span_read(file, 0, header, sizeof header, error))
        return false;
    const bool big_endian = !memcmp(header + 124, "\1\0MI", 4);
    if (!big_endian && memcmp(header + 124, "\0\1IM", 4) != 0)
        return true;
    for (uint64_t at = HEADER_BYTES; at + TAG_BYTES <= file->n_bytes;) {
        uint32_t tag[2];
        if (!bl_span_read(file, at, tag, sizeof tag, error))
            return false;
        const uint32_t type = big_endian ? __builtin_bswap32(tag[0]) : tag[0];
        const uint64_t end = at + TAG_BYTES + (big_endian ? __builtin_bswap32(tag[1]) : tag[1]);
        if (end > file->n_bytes)
            return bl_fail_as(FORMAT, error, "%s is truncated: a variable lacks %ju bytes",
                              file->name, (uintmax_t)(end - file->n_bytes));
        if (!type)
            break;
        if (type == COMPRESSED && !check_compressed(file, at + TAG_BYTES, end, interrupted, error))
            return false;
        at = end;
    }
    return true;
}
