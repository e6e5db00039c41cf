#include "core/random.h"

#include "core/numeric.h"

bl_random bl_random_stream(uint64_t seed, uint64_t stream)
{
    bl_random random = {seed};
    random.state = bl_random_bits(&random) ^ stream;
    return (bl_random){bl_random_bits(&random)};
}

double bl_random_uniform(bl_random *random, double low, double high)
{
    return low + (high - low) * (double)(bl_random_bits(random) >> 11) * 0x1p-53;
}

bl_cf32 bl_random_gaussian(bl_random *random)
{
    /* Marsaglia's polar method. */
    for (;;) {
        const uint64_t bits = bl_random_bits(random);
        const float re = (float)(int32_t)bits * 0x1p-31f;
        const float im = (float)(int32_t)(bits >> 32) * 0x1p-31f;
        const float power = re * re + im * im;
        if (power < 1 && power > 0)
            return CMPLXF(re, im) * sqrtf(-logf(power) / power);
    }
}

void bl_random_bytes(bl_random *random, uint8_t *bytes, size_t n_bytes)
{
    uint64_t bits = 0;
    for (size_t i = 0; i < n_bytes; i++, bits >>= 8) {
        if (i % 8 == 0)
            bits = bl_random_bits(random);
        bytes[i] = (uint8_t)bits;
    }
}
