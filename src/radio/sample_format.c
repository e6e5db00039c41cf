#include "radio/sample_format.h"

#include "core/numeric.h"
#include "core/text.h"
#include "kernels/kernels.h"

#include <string.h>

_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "files are little-endian");

const char *const bl_format_names[] = {"", "cf32", "sc16", "sc8", NULL};
const char *const bl_format_sigmf_names[] = {"", "cf32_le", "ci16_le", "ci8", NULL};

size_t bl_sample_bytes(bl_sample_format format)
{
    return format == BL_FORMAT_SC8 ? 2 : format == BL_FORMAT_SC16 ? 4 : 8;
}

bl_sample_format bl_format_from_path(const char *path)
{
    static const char *const extensions[BL_FORMAT_COUNT][3] = {
        [BL_FORMAT_CF32] = {".cf32", ".fc32", ".cfile"},
        [BL_FORMAT_SC16] = {".sc16", ".cs16", ".ci16"},
        [BL_FORMAT_SC8] = {".sc8", ".cs8", ".ci8"},
    };
    for (bl_sample_format format = BL_FORMAT_CF32; format < BL_FORMAT_COUNT; format++)
        for (int i = 0; i < BL_COUNT(extensions[format]); i++)
            if (bl_text_ends_with(path, extensions[format][i]))
                return format;
    return BL_FORMAT_UNKNOWN;
}

/* A cache line of each channel at a time: the copy is bound by its stores. */
static void unpack_floats(bl_cf32 *const *channels, const bl_cf32 *in, int n_channels,
                          size_t n_samples)
{
    enum { TILE = 8, AHEAD = 64 };
    size_t first = 0;
    for (; first + AHEAD < n_samples; first += TILE) {
        for (int c = 0; c < n_channels; c++) {
            uint64_t tile[TILE];
            for (int i = 0; i < TILE; i++)
                memcpy(&tile[i], &in[(first + i) * n_channels + c], sizeof *tile);
            __builtin_prefetch(channels[c] + first + AHEAD);
            memcpy(channels[c] + first, tile, sizeof tile);
        }
    }
    for (; first < n_samples; first++)
        for (int c = 0; c < n_channels; c++)
            channels[c][first] = in[first * n_channels + c];
}

void bl_unpack_samples(bl_cf32 *const *channels, const void *bytes, bl_sample_format format,
                       int n_channels, size_t n_samples)
{
    if (format == BL_FORMAT_SC16) {
        bl_kernels_get()->from_sc16(channels, bytes, n_channels, (int)n_samples);
        return;
    }
    if (format == BL_FORMAT_CF32) {
        unpack_floats(channels, bytes, n_channels, n_samples);
        return;
    }
    for (int c = 0; c < n_channels; c++) {
        const int8_t *in = (const int8_t *)bytes + 2 * c;
        for (size_t i = 0; i < n_samples; i++, in += 2 * n_channels)
            channels[c][i] = CMPLXF(in[0] * 0x1p-7f, in[1] * 0x1p-7f);
    }
}

static inline int quantise(float x, float full_scale)
{
    const float scaled = x * full_scale;
    return (int)lrintf(BL_CLAMP(scaled, -full_scale, full_scale - 1));
}

void bl_pack_samples(void *bytes, const bl_cf32 *const *channels, bl_sample_format format,
                     int n_channels, size_t n_samples)
{
    for (int c = 0; c < n_channels; c++) {
        const bl_cf32 *in = channels[c];
        for (size_t i = 0, at = c; i < n_samples; i++, at += n_channels) {
            if (format == BL_FORMAT_CF32) {
                ((bl_cf32 *)bytes)[at] = in[i];
            } else if (format == BL_FORMAT_SC16) {
                ((int16_t *)bytes)[2 * at] = (int16_t)quantise(crealf(in[i]), 32768);
                ((int16_t *)bytes)[2 * at + 1] = (int16_t)quantise(cimagf(in[i]), 32768);
            } else {
                ((int8_t *)bytes)[2 * at] = (int8_t)quantise(crealf(in[i]), 128);
                ((int8_t *)bytes)[2 * at + 1] = (int8_t)quantise(cimagf(in[i]), 128);
            }
        }
    }
}
