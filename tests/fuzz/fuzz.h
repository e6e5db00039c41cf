/* The fuzz targets. Each takes any bytes, and aborts if the code under test breaks a promise. */
#ifndef BEAMLOOP_FUZZ_H
#define BEAMLOOP_FUZZ_H

#include "core/numeric.h"

#include <beamloop/beamloop.h>

#include <stdlib.h>
#include <string.h>

typedef struct {
    const uint8_t *bytes;
    size_t n_bytes;
} fuzz_input;

typedef void fuzz_target(fuzz_input input);
fuzz_target fuzz_air, fuzz_ampdu, fuzz_base, fuzz_capture, fuzz_events, fuzz_ini, fuzz_link,
    fuzz_mat, fuzz_mc_cdma, fuzz_mc_ds_cdma, fuzz_messages, fuzz_ofdm, fuzz_pmt, fuzz_socket,
    fuzz_tags, fuzz_text, fuzz_wifi;

/* The target whose name is the text up to any '-', or NULL. */
fuzz_target *fuzz_find(const char *text);

/* Moves into a new scratch folder, which is removed at exit. Targets need this first. */
void fuzz_start(void);

/* Takes bytes off the front, with zeros for those that are missing. */
void fuzz_take(fuzz_input *input, void *bytes, size_t n_bytes);

/* Takes one byte as a number below count. The digits stand for themselves. */
int fuzz_choose(fuzz_input *input, int count);

enum { FUZZ_MAX_ANTENNAS = 4 };

typedef struct {
    float *values; /* the caller frees them */
    const bl_cf32 *antennas[FUZZ_MAX_ANTENNAS];
    size_t n_samples;
} fuzz_samples;

/* A digit for sc8 or cf32, then samples. Each antenna gets them one sample before the last. */
fuzz_samples fuzz_take_samples(fuzz_input input);

/* Makes a file in the scratch folder. */
void fuzz_write(const char *name, fuzz_input contents);

#define REQUIRE(promise) ((promise) ? (void)0 : fuzz_fail(#promise, __FILE__, __LINE__))
_Noreturn void fuzz_fail(const char *promise, const char *file, int line);

#endif
