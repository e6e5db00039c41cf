/* What a kind of radio supplies. radio.c adds what all kinds share, such as resampling. */
#ifndef BEAMLOOP_RADIO_DRIVER_H
#define BEAMLOOP_RADIO_DRIVER_H

#include "core/ring.h"
#include "radio/excerpt.h"

#include <beamloop/radio.h>

enum { BL_RADIO_WAIT_MS = 100, BL_MAX_RADIO_PATHS = 3 * BL_MAX_ANTENNAS, BL_MAX_BURST = 1 << 21 };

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

    /* A timed device has these in place of write. Times count its own samples. */
    bool (*earliest)(bl_device *device, uint64_t *sample, bl_error *error);
    bool (*send)(bl_device *device, const bl_cf32 *const *channels, size_t n_samples,
                 uint64_t at_sample, bl_error *error);
    /* At at_sample, or at once if that is 0. It updates info. */
    bool (*set_gain)(bl_device *device, bool transmit, double gain_db, uint64_t at_sample,
                     bl_error *error);
    bool (*drain)(bl_device *device, bl_error *error); /* may be NULL */
    const bl_radio_config *config;
    bl_ring events;
    double progress_s; /* on the wall clock, or infinity after a stall has been reported */
};

/* Counts a fault, and passes any event on. */
void bl_device_report(bl_device *device, bl_radio_event_kind kind, uint64_t sample, double value);

/* Call after each attempt to move samples. Reports a stall, and fails if interrupted in one. */
bool bl_device_watch(bl_device *device, bool progressed, uint64_t sample, bl_error *error);

/* Sets each channel's gain to the one asked for, or to default_db, if it is within the range. */
bool bl_device_choose_gains(bl_radio_gains *gains, const bl_numbers *asked, int n_channels,
                            double default_db, bl_error *error);

/* `where` is the address after its scheme, and may be cut up. */
typedef bool bl_device_open(bl_device *device, char *where, const bl_radio_config *config,
                            bl_error *error);

bl_device_open bl_file_open_reader, bl_file_open_writer, bl_air_open, bl_uhd_open;

/* Cuts a list of files at its commas, unless the whole of it names a file. Returns the count. */
int bl_file_list(char *where, char **paths, bl_error *error);

const bl_excerpt *bl_radio_excerpt(const bl_radio *radio);

/* Sees every block as the device gave it, but for a shift. Returns false, with the error set, to
 * fail the read. */
typedef bool bl_radio_tap(void *context, const bl_cf32 *const *channels,
                          const bl_radio_block *block, bl_error *error);
void bl_radio_set_tap(bl_radio *radio, bl_radio_tap *tap, void *context);

/* A second look at the same blocks, for a display. It must neither wait nor change them. */
typedef void bl_radio_watcher(void *context, bl_cf32 *const *channels, const bl_radio_block *block);
void bl_radio_set_watcher(bl_radio *radio, bl_radio_watcher *watcher, void *context);

/*
 * Ends the input at this sample of the device's, or at once if that has passed. A resampler then
 * gives up what it holds, so the caller gets just what a replay of the tapped samples would give.
 */
void bl_radio_end_at(bl_radio *radio, uint64_t sample);
bool bl_radio_was_ended(const bl_radio *radio); /* in that way, and not by its source */

const bl_radio_config *bl_radio_get_config(const bl_radio *radio);

#endif
