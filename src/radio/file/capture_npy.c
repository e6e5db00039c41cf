/* Samples in a NumPy array, whose shorter axis is the antennas'. */
#include "radio/file/capture.h"

#include "core/error.h"
#include "core/numeric.h"
#include "radio/file/npy_header.h"

bool bl_capture_add_npy(bl_capture *c, const bl_span *file, bl_error *error)
{
    bl_npy_header a;
    if (!bl_npy_read_header(&a, file, 2, error))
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
