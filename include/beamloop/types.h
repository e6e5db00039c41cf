/* Types and limits that the whole API shares. */
#ifndef BEAMLOOP_TYPES_H
#define BEAMLOOP_TYPES_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
#include <complex>
typedef std::complex<float> bl_cf32;
typedef std::complex<double> bl_cf64;
#define BL_BEGIN_DECLS extern "C" {
#define BL_END_DECLS }
#else
/* One complex sample. Full scale is 1 on each of I and Q. */
typedef float _Complex bl_cf32;
typedef double _Complex bl_cf64;
#define BL_BEGIN_DECLS
#define BL_END_DECLS
#endif

BL_BEGIN_DECLS

#define BL_VERSION "0.1.0"

enum { BL_MAX_ANTENNAS = 16, BL_MAX_PACKET_BYTES = 8192, BL_MAX_THREADS = 64 };

/* The mean power of transmitted frames. One OFDM sample in 1e13 is that far above the mean. */
#define BL_TX_LEVEL_DBFS (-15.0)

/* A value for each channel. With a count of 1 it holds for all, and with 0 a default does. */
typedef struct {
    int count;
    double values[BL_MAX_ANTENNAS];
} bl_numbers;

/* A function that fails returns false, NULL or -1 and says why here. It may be passed as NULL. */
typedef struct {
    char message[1024];
} bl_error;

/*
 * The kernels in use: "plain", "avx2" or "avx512"; on 64-bit ARM, "plain" or "neon". They are the
 * widest that the processor has, capped by the environment variable BEAMLOOP_SIMD. NULL if that
 * holds any other name.
 */
const char *bl_simd_level(bl_error *error);

BL_END_DECLS
#endif
