#include "radio/sample_format.h"

#include "core/numeric.h"
#include "core/text.h"
#include "kernels/kernels.h"

#include <string.h>

_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "files are little-endian");

const char *const bl_format_names[] = {"", "cf32", "sc16", "sc8", "cf64", "cu8", NULL};
const char *const bl_format_sigmf_names[] = {"",        "cf32_le", "ci16_le", "ci8",
                                             "cf64_le", "cu8",     NULL};

static const float cu8_zero = 127.5f;

bl_encoding bl_format_encoding(bl_sample_format format)
{
    static const bl_encoding encodings[BL_FORMAT_COUNT] = {
        [BL_FORMAT_UNKNOWN] = {'f', 4, false}, [BL_FORMAT_CF32] = {'f', 4, false},
        [BL_FORMAT_SC16] = {'i', 2, false},    [BL_FORMAT_SC8] = {'i', 1, false},
        [BL_FORMAT_CF64] = {'f', 8, false},    [BL_FORMAT_CU8] = {'u', 1, false}};
    return encodings[format];
}

bl_sample_format bl_encoding_format(bl_encoding e)
{
    if (e.n_bytes == 1)
        return e.kind == 'u' ? BL_FORMAT_CU8 : BL_FORMAT_SC8;
    return e.n_bytes == 2 ? BL_FORMAT_SC16 : e.n_bytes <= 4 ? BL_FORMAT_CF32 : BL_FORMAT_CF64;
}

size_t bl_sample_bytes(bl_sample_format format)
{
    return 2 * (size_t)bl_format_encoding(format).n_bytes;
}

bool bl_path_names_container(const char *path)
{
    static const char *const extensions[] = {
        ".wav", ".rf64", ".bw64", ".npy", ".mat", ".csv", ".tsv", ".sigmf", ".sigmf-collection"};
    for (int i = 0; i < BL_COUNT(extensions); i++)
        if (bl_text_ends_with(path, extensions[i]))
            return true;
    return false;
}

bool bl_format_is_plausible(bl_sample_format format, const void *bytes, size_t n_bytes)
{
    size_t n_fitting = 0, n_others = 0;
    const size_t stride = n_bytes >> 16 | 1; /* odd, to meet every byte of a value */
    if (format == BL_FORMAT_CF64) {
        /* Other formats, taken for doubles, have absurd exponents. */
        for (size_t i = 0; i < n_bytes / sizeof(double); i += stride) {
            const double size = fabs(((const double *)bytes)[i]);
            const bool fits = size > 1e-7 && size < 1e7;
            n_fitting += fits;
            n_others += !fits && size != 0;
        }
        return n_fitting > 9 * n_others;
    }
    if (bl_sample_bytes(format) != 2)
        return true;
    /* Signed or not, either shows frames, but only one puts most values near zero. */
    for (size_t i = 0; i < n_bytes; i += stride)
        n_fitting += (uint8_t)(((const uint8_t *)bytes)[i] - 64) < 128;
    return (2 * n_fitting * stride > n_bytes) == (format == BL_FORMAT_CU8);
}

bl_sample_format bl_format_from_path(const char *path)
{
    static const char *const extensions[BL_FORMAT_COUNT][3] = {
        [BL_FORMAT_CF32] = {".cf32", ".fc32", ".cfile"},
        [BL_FORMAT_SC16] = {".sc16", ".cs16", ".ci16"},
        [BL_FORMAT_SC8] = {".sc8", ".cs8", ".ci8"},
        [BL_FORMAT_CF64] = {".cf64", ".fc64"},
        [BL_FORMAT_CU8] = {".cu8", ".uc8"},
    };
    for (bl_sample_format format = BL_FORMAT_CF32; format < BL_FORMAT_COUNT; format++)
        for (int i = 0; i < BL_COUNT(extensions[format]); i++)
            if (extensions[format][i] && bl_text_ends_with(path, extensions[format][i]))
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
        if (format == BL_FORMAT_CF64) {
            const double *in = (const double *)bytes + 2 * c;
            for (size_t i = 0; i < n_samples; i++, in += 2 * n_channels)
                channels[c][i] = CMPLXF((float)in[0], (float)in[1]);
        } else if (format == BL_FORMAT_CU8) {
            const uint8_t *in = (const uint8_t *)bytes + 2 * c;
            for (size_t i = 0; i < n_samples; i++, in += 2 * n_channels)
                channels[c][i] = CMPLXF((in[0] - cu8_zero) * 0x1p-7f, (in[1] - cu8_zero) * 0x1p-7f);
        } else {
            const int8_t *in = (const int8_t *)bytes + 2 * c;
            for (size_t i = 0; i < n_samples; i++, in += 2 * n_channels)
                channels[c][i] = CMPLXF(in[0] * 0x1p-7f, in[1] * 0x1p-7f);
        }
    }
}

static void swap_bytes(void *bytes, int width, size_t n_values)
{
    for (size_t i = 0; width == 2 && i < n_values; i++)
        ((uint16_t *)bytes)[i] = __builtin_bswap16(((uint16_t *)bytes)[i]);
    for (size_t i = 0; width == 4 && i < n_values; i++)
        ((uint32_t *)bytes)[i] = __builtin_bswap32(((uint32_t *)bytes)[i]);
    for (size_t i = 0; width == 8 && i < n_values; i++)
        ((uint64_t *)bytes)[i] = __builtin_bswap64(((uint64_t *)bytes)[i]);
}

static float from_24_bits(const uint8_t *in, bool big_endian)
{
    const uint32_t high = in[big_endian ? 0 : 2], middle = in[1], low = in[big_endian ? 2 : 0];
    return (float)(int32_t)(high << 24 | middle << 16 | low << 8) * 0x1p-31f;
}

static void unpack_24_bits(bl_cf32 *const *channels, const uint8_t *in, bool big_endian,
                           int n_channels, size_t n_samples)
{
    for (size_t i = 0; i < n_samples; i++)
        for (int c = 0; c < n_channels; c++, in += 6)
            channels[c][i] = CMPLXF(from_24_bits(in, big_endian), from_24_bits(in + 3, big_endian));
}

/* Turns the values, in place, into those of the nearest format, which has their width. */
void bl_decode_samples(bl_cf32 *const *channels, void *bytes, bl_encoding e, int n_channels,
                       size_t n_samples)
{
    const size_t n_values = 2 * n_samples * n_channels;
    if (e.n_bytes == 3) {
        unpack_24_bits(channels, bytes, e.big_endian, n_channels, n_samples);
        return;
    }
    for (size_t i = 0; e.kind == 'o' && i < n_values; i++)
        ((uint8_t *)bytes)[i] ^= 0x80;
    if (e.big_endian)
        swap_bytes(bytes, e.n_bytes, n_values);
    for (size_t i = 0; e.kind == 'u' && e.n_bytes == 2 && i < n_values; i++)
        ((uint16_t *)bytes)[i] ^= 0x8000;
    for (size_t i = 0; e.kind != 'f' && e.n_bytes == 4 && i < n_values; i++) {
        uint32_t *word = (uint32_t *)bytes + i;
        const float value = (float)(int32_t)(*word ^ (e.kind == 'u' ? 1u << 31 : 0)) * 0x1p-31f;
        memcpy(word, &value, sizeof value);
    }
    bl_unpack_samples(channels, bytes, bl_encoding_format(e), n_channels, n_samples);
}

static inline int quantise(float x, float full_scale)
{
    const float scaled = x * full_scale;
    return (int)lrintf(BL_CLAMP(scaled, -full_scale, full_scale - 1));
}

static void pack_sc16(int16_t *out, const bl_cf32 *const *channels, int n_channels,
                      size_t n_samples)
{
    enum { TILE = 256 };
    for (size_t first = 0; first < n_samples; first += TILE, out += 2 * TILE * n_channels) {
        const int n = (int)BL_MIN(n_samples - first, TILE);
        for (int c = 0; c < n_channels; c++) {
            int16_t tile[2 * TILE];
            bl_kernels_get()->to_sc16(n_channels > 1 ? tile : out, channels[c] + first, n);
            for (int i = 0; n_channels > 1 && i < n; i++)
                memcpy(out + 2 * (i * n_channels + c), tile + 2 * i, 2 * sizeof *tile);
        }
    }
}

void bl_pack_samples(void *bytes, const bl_cf32 *const *channels, bl_sample_format format,
                     int n_channels, size_t n_samples)
{
    if (format == BL_FORMAT_SC16) {
        pack_sc16(bytes, channels, n_channels, n_samples);
        return;
    }
    for (int c = 0; c < n_channels; c++) {
        const bl_cf32 *in = channels[c];
        for (size_t i = 0, at = c; i < n_samples; i++, at += n_channels) {
            if (format == BL_FORMAT_CF32) {
                ((bl_cf32 *)bytes)[at] = in[i];
            } else if (format == BL_FORMAT_CF64) {
                ((double *)bytes)[2 * at] = crealf(in[i]);
                ((double *)bytes)[2 * at + 1] = cimagf(in[i]);
            } else if (format == BL_FORMAT_CU8) {
                const float half_step = (128 - cu8_zero) / 128;
                ((uint8_t *)bytes)[2 * at] =
                    (uint8_t)(128 + quantise(crealf(in[i]) - half_step, 128));
                ((uint8_t *)bytes)[2 * at + 1] =
                    (uint8_t)(128 + quantise(cimagf(in[i]) - half_step, 128));
            } else {
                ((int8_t *)bytes)[2 * at] = (int8_t)quantise(crealf(in[i]), 128);
                ((int8_t *)bytes)[2 * at + 1] = (int8_t)quantise(cimagf(in[i]), 128);
            }
        }
    }
}
