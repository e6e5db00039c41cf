/* Small arithmetic that every folder needs. */
#ifndef BEAMLOOP_CORE_NUMERIC_H
#define BEAMLOOP_CORE_NUMERIC_H

#include <beamloop/types.h>

#include <complex.h>
#include <math.h>

/* glibc leaves these out under clang. */
#ifndef CMPLXF
#define CMPLXF(re, im) __builtin_complex((float)(re), (float)(im))
#define CMPLX(re, im) __builtin_complex((double)(re), (double)(im))
#endif

#define BL_PI 3.14159265358979323846
#define BL_MIN(a, b) ((a) < (b) ? (a) : (b))
#define BL_MAX(a, b) ((a) > (b) ? (a) : (b))
#define BL_CLAMP(x, low, high) BL_MIN(BL_MAX(x, low), high)
#define BL_COUNT(array) ((int)(sizeof(array) / sizeof *(array)))

static inline int bl_ceil_div(int a, int b)
{
    return (a + b - 1) / b;
}

static inline size_t bl_round_up(size_t n, size_t step)
{
    return (n + step - 1) / step * step;
}

/* The remainder from 0 to n - 1, for negative i too. */
static inline int bl_wrap(int i, int n)
{
    return i % n + (i % n < 0 ? n : 0);
}

static inline float bl_power(bl_cf32 x)
{
    return crealf(x) * crealf(x) + cimagf(x) * cimagf(x);
}

static inline double bl_to_db(double power)
{
    return 10 * log10(power);
}

static inline double bl_from_db(double db)
{
    return pow(10, db / 10);
}

/* Phases are in turns, so that whole turns drop out exactly. */
static inline double bl_wrap_turns(double turns)
{
    return turns - floor(turns + 0.5);
}

static inline bl_cf32 bl_phasor(double turns)
{
    const float radians = (float)(2 * BL_PI * bl_wrap_turns(turns));
    return CMPLXF(cosf(radians), sinf(radians));
}

static inline double bl_turns(bl_cf32 x)
{
    return atan2f(cimagf(x), crealf(x)) / (2 * BL_PI);
}

static inline void bl_conjugate(bl_cf32 *const *channels, int n_channels, size_t n_samples)
{
    for (int c = 0; c < n_channels; c++)
        for (size_t i = 0; i < n_samples; i++)
            channels[c][i] = conjf(channels[c][i]);
}

/* Sample i of a raised-cosine edge n samples long. Edge i and edge n - 1 - i add up to 1. */
static inline float bl_edge(int i, int n)
{
    return i >= n ? 1.0f : 0.5f - 0.5f * cosf((float)BL_PI * ((float)i + 0.5f) / (float)n);
}

#endif
