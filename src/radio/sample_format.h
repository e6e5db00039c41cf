/* Samples as files store them. */
#ifndef BEAMLOOP_RADIO_SAMPLE_FORMAT_H
#define BEAMLOOP_RADIO_SAMPLE_FORMAT_H

#include <beamloop/radio.h>

/* Both are indexed by bl_sample_format. */
extern const char *const bl_format_names[], *const bl_format_sigmf_names[];

size_t bl_sample_bytes(bl_sample_format format);

/* BL_FORMAT_UNKNOWN if the extension tells nothing. */
bl_sample_format bl_format_from_path(const char *path);

/* Whether the extension is that of WAV, NumPy, MATLAB, CSV, or a SigMF archive or collection. */
bool bl_path_names_container(const char *path);

/* False if the values that these bytes would have in the format rule it out. */
bool bl_format_is_plausible(bl_sample_format format, const void *bytes, size_t n_bytes);

/* How each of I and Q is stored. Recordings have more of these than there are formats. */
typedef struct {
    char kind; /* 'f', 'i', 'u', or 'o' for WAV's bytes, whose zero is 128 */
    int n_bytes;
    bool big_endian;
} bl_encoding;

bl_encoding bl_format_encoding(bl_sample_format format);

/* The format that holds all that is read from this encoding. */
bl_sample_format bl_encoding_format(bl_encoding encoding);

/* Integers are scaled to a full scale of 1. It may change the bytes. */
void bl_decode_samples(bl_cf32 *const *channels, void *bytes, bl_encoding encoding, int n_channels,
                       size_t n_samples);

void bl_unpack_samples(bl_cf32 *const *channels, const void *bytes, bl_sample_format format,
                       int n_channels, size_t n_samples);

/* Integer formats round, and saturate. */
void bl_pack_samples(void *bytes, const bl_cf32 *const *channels, bl_sample_format format,
                     int n_channels, size_t n_samples);

#endif
