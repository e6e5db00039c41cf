/* What a kind of radio supplies. radio.c adds resampling, conjugation and the excerpt. */
#ifndef BL_RADIO_DRIVER_H
#define BL_RADIO_DRIVER_H

#include "core/arena.h"

#include <beamloop/radio.h>

enum { BL_RADIO_WAIT_MS = 100, BL_MAX_RADIO_PATHS = 2 * BL_MAX_ANTENNAS };

#define BL_MIN_RATE_HZ 1.0
#define BL_MAX_RATE_HZ 1e11

typedef struct bl_device bl_device;
struct bl_device {
    bl_arena *arena; /* the radio's, freed after close */
    bl_radio_info info;
    const char *paths[BL_MAX_RADIO_PATHS + 1];
    int n_paths;
    void *state;
    bool (*read)(bl_device *device, bl_cf32 *const *channels, size_t max_samples,
                 bl_radio_block *block, bl_error *error);
    bool (*write)(bl_device *device, const bl_cf32 *const *channels, size_t n_samples,
                  bl_error *error);
    bool (*close)(bl_device *device, bl_error *error); /* also after a failed open */
};

/* `where` is the address after its scheme, and may be cut up. */
typedef bool bl_device_open(bl_device *device, char *where, const bl_radio_config *config,
                            bl_error *error);

bl_device_open bl_file_open_reader, bl_file_open_writer;

/* Cuts a list of files at its commas, unless the whole of it names a file. Returns the count. */
int bl_file_list(char *where, char **paths, bl_error *error);

/* The loudest stretch that a radio has read, as the device gave it, for diagnosis. */
typedef struct {
    bl_cf32 *channels[BL_MAX_ANTENNAS];
    size_t n_samples, capacity;
    float peak_powers[3]; /* of its loudest blocks: the third is past any short transient */
} bl_excerpt;

const bl_excerpt *bl_radio_excerpt(const bl_radio *radio);
const bl_radio_config *bl_radio_get_config(const bl_radio *radio);

#endif
