#include "radio/excerpt.h"

#include "core/numeric.h"

#include <string.h>

enum { EXCERPT_VALUES = 1 << 19, MIN_EXCERPT_SAMPLES = 1 << 16 };

void bl_excerpt_init(bl_excerpt *e, bl_arena *arena, int n_channels)
{
    *e = (bl_excerpt){.capacity = BL_MAX(EXCERPT_VALUES / n_channels, MIN_EXCERPT_SAMPLES)};
    for (int c = 0; c < n_channels; c++)
        e->channels[c] = BL_NEW(arena, bl_cf32, e->capacity);
}

static float probe(bl_cf32 *const *channels, int n_channels, size_t n_samples)
{
    const size_t stride = (n_samples + BL_EXCERPT_PROBES - 1) / BL_EXCERPT_PROBES;
    float power = 0;
    for (int c = 0; c < n_channels; c++)
        for (size_t i = 0; i < n_samples; i += stride)
            power += bl_power(channels[c][i]);
    return power;
}

bool bl_excerpt_is_outdone(const bl_excerpt *e, bl_cf32 *const *channels, int n_channels,
                           size_t n_samples)
{
    return probe(channels, n_channels, n_samples) > 4 * e->peak_powers[2];
}

void bl_excerpt_add(bl_excerpt *e, bl_cf32 *const *channels, int n_channels, size_t n_samples)
{
    float power = probe(channels, n_channels, n_samples);
    float *peaks = e->peak_powers;
    if (peaks[0] == 0 || (e->n_samples > MIN_EXCERPT_SAMPLES / 2 && power > 4 * peaks[2])) {
        e->n_samples = 0;
        peaks[0] = peaks[1] = peaks[2] = 0;
    }
    const size_t n = BL_MIN(n_samples, e->capacity - e->n_samples);
    for (int c = 0; c < n_channels; c++)
        memcpy(e->channels[c] + e->n_samples, channels[c], n * sizeof(bl_cf32));
    e->n_samples += n;
    power = isnan(power) ? INFINITY : power;
    for (int i = 0; n && i < BL_COUNT(e->peak_powers); i++) {
        const float lesser = BL_MIN(power, peaks[i]);
        peaks[i] = BL_MAX(power, peaks[i]);
        power = lesser;
    }
}
