/* Samples as files store them. */
#ifndef BL_RADIO_SAMPLE_FORMAT_H
#define BL_RADIO_SAMPLE_FORMAT_H

#include <beamloop/radio.h>

/* Both are indexed by bl_sample_format. */
extern const char *const bl_format_names[], *const bl_format_sigmf_names[];

size_t bl_sample_bytes(bl_sample_format format);

/* BL_FORMAT_UNKNOWN if the extension tells nothing. */
bl_sample_format bl_format_from_path(const char *path);

void bl_unpack_samples(bl_cf32 *const *channels, const void *bytes, bl_sample_format format,
                       int n_channels, size_t n_samples);

/* Integer formats round, and saturate. */
void bl_pack_samples(void *bytes, const bl_cf32 *const *channels, bl_sample_format format,
                     int n_channels, size_t n_samples);

#endif
