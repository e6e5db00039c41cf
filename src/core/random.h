/* Seeded random numbers. The sequence is part of the air interface, so it must never change. */
#ifndef BEAMLOOP_CORE_RANDOM_H
#define BEAMLOOP_CORE_RANDOM_H

#include <beamloop/types.h>

/* SplitMix64 (Steele, Lea and Flood). Any state is a valid seed. */
typedef struct {
    uint64_t state;
} bl_random;

static inline uint64_t bl_random_bits(bl_random *random)
{
    uint64_t x = random->state += 0x9e3779b97f4a7c15u;
    x = (x ^ x >> 30) * 0xbf58476d1ce4e5b9u;
    x = (x ^ x >> 27) * 0x94d049bb133111ebu;
    return x ^ x >> 31;
}

/* One of a seed's many unrelated sequences. */
bl_random bl_random_stream(uint64_t seed, uint64_t stream);

double bl_random_uniform(bl_random *random, double low, double high);

/* Circular, with unit power. */
bl_cf32 bl_random_gaussian(bl_random *random);

void bl_random_bytes(bl_random *random, uint8_t *bytes, size_t n_bytes);

#endif
