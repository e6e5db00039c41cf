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
fuzz_target fuzz_air, fuzz_capture, fuzz_events, fuzz_ini, fuzz_messages, fuzz_samples;

/* The target whose name is the text up to any '-', or NULL. */
fuzz_target *fuzz_find(const char *text);

/* Moves into a new scratch folder, which is removed at exit. Targets need this first. */
void fuzz_start(void);

/* Takes bytes off the front, with zeros for those that are missing. */
void fuzz_take(fuzz_input *input, void *bytes, size_t n_bytes);

/* Takes one byte as a number below count. The digits stand for themselves. */
int fuzz_choose(fuzz_input *input, int count);

/* Makes a file in the scratch folder. */
void fuzz_write(const char *name, fuzz_input contents);

#define REQUIRE(promise) ((promise) ? (void)0 : fuzz_fail(#promise, __FILE__, __LINE__))
_Noreturn void fuzz_fail(const char *promise, const char *file, int line);

#endif
