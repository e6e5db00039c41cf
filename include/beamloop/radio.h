/* Where samples come from and go to. One thread at a time may use a radio. */
#ifndef BEAMLOOP_RADIO_H
#define BEAMLOOP_RADIO_H

#include <beamloop/types.h>

BL_BEGIN_DECLS

/* Little-endian, I before Q, interleaved by channel. */
typedef enum {
    BL_FORMAT_UNKNOWN,
    BL_FORMAT_CF32,
    BL_FORMAT_SC16,
    BL_FORMAT_SC8,
    BL_FORMAT_COUNT
} bl_sample_format;

/* Zero is each field's default. A field that contradicts a recording's metadata is an error. */
typedef struct {
    const char *address; /* "file:PATH[,PATH...]", a path for each antenna; "file:-" is a pipe */
    bool transmit;
    bl_sample_format format; /* default: from the file's extension, else cf32 */
    int n_channels;
    double rate_hz;
    double default_rate_hz; /* holds if neither rate_hz nor the recording gives one */
    double signal_rate_hz;  /* the caller's samples are resampled from or to this rate */
    double freq_hz;
    bool conjugate; /* negate Q, which undoes a swap of I and Q */
} bl_radio_config;

typedef struct {
    bl_sample_format format;
    bool format_assumed; /* nothing stated the format */
    int n_channels;
    double rate_hz;        /* of the device or file */
    double signal_rate_hz; /* of the samples read and written */
    double freq_hz;        /* 0 if unknown */
    bool live;             /* samples are lost unless read in time */
} bl_radio_info;

/* What one read brought. A read waits at most about 0.1 s, so n_samples may be 0. */
typedef struct {
    size_t n_samples;
    uint64_t n_lost; /* samples missing just before these */
    bool ended;
} bl_radio_block;

typedef struct bl_radio bl_radio;

/* A transmitting radio replaces no file before its first write. */
bl_radio *bl_radio_open(const bl_radio_config *config, bl_error *error);

/* Sends what is buffered, and frees the radio even if that fails. */
bool bl_radio_close(bl_radio *radio, bl_error *error);

const bl_radio_info *bl_radio_get_info(const bl_radio *radio);

/* The files that the radio reads or writes, by index; NULL past the last. */
const char *bl_radio_path(const bl_radio *radio, int index);

/* A file that ends inside a sample gives all its whole samples, then fails. */
bool bl_radio_read(bl_radio *radio, bl_cf32 *const *channels, size_t max_samples,
                   bl_radio_block *block, bl_error *error);

/* channels may be NULL for silence. */
bool bl_radio_write(bl_radio *radio, const bl_cf32 *const *channels, size_t n_samples,
                    bl_error *error);

BL_END_DECLS
#endif
