/* A radio whose samples are the caller's: arrays to read, or a function to write to. */
#ifndef BL_RADIO_MEMORY_H
#define BL_RADIO_MEMORY_H

#include <beamloop/types.h>

/* Its address, which no user can give. */
#define BL_MEMORY_ADDRESS "the caller's samples"

typedef struct {
    const bl_cf32 *antennas[BL_MAX_ANTENNAS];
    int n_antennas; /* 0 if there is nothing to read */
    size_t n_samples;
    bool (*write)(void *context, const bl_cf32 *const *antennas, int n_antennas, size_t n_samples);
    void *context;
} bl_memory;

static inline bool bl_memory_is_given(const bl_memory *memory)
{
    return memory->n_antennas || memory->write;
}

#endif
