#include "channel/converter.h"

#include "core/numeric.h"

static const float memory = 0.99f;

static float gaussian(bl_random *random)
{
    return sqrtf(2) * crealf(bl_random_gaussian(random));
}

void bl_phase_jitter_init(bl_phase_jitter *j, double rms_deg, bl_random random)
{
    *j = (bl_phase_jitter){.rms_radians = rms_deg * BL_PI / 180, .random = random};
    for (int c = 0; c < BL_MAX_ANTENNAS; c++)
        j->radians[c] = (float)j->rms_radians * gaussian(&j->random);
}

void bl_phase_jitter_run(bl_phase_jitter *j, bl_cf32 *const *channels, int n_channels,
                         size_t n_samples)
{
    const float step = (float)j->rms_radians * sqrtf(1 - memory * memory);
    for (size_t i = 0; step > 0 && i < n_samples; i++) {
        for (int c = 0; c < n_channels; c++) {
            j->radians[c] = memory * j->radians[c] + step * gaussian(&j->random);
            channels[c][i] *= CMPLXF(cosf(j->radians[c]), sinf(j->radians[c]));
        }
    }
}

void bl_quantise(bl_cf32 *x, size_t n_samples, int n_bits, float full_scale)
{
    const float most = ldexpf(1, n_bits - 1), step = full_scale / most;
    float *values = (float *)x;
    for (size_t i = 0; n_bits && i < 2 * n_samples; i++)
        values[i] = step * BL_CLAMP(rintf(values[i] / step), -most, most - 1);
}
