/*
 * Automatic receive gain, the same for all channels. It backs off from clipping at once, and rises
 * only until the noise is well above the converter's own: more would gain nothing, and a frame
 * after a long silence would clip.
 */
#ifndef BEAMLOOP_RADIO_AGC_H
#define BEAMLOOP_RADIO_AGC_H

#include "radio/driver.h"

typedef struct {
    _Atomic uint64_t frame_start, frame_samples, frame_period; /* of the latest frames */
    uint64_t watch_from; /* samples before it are from before the last change or decision */
    float peak, quietest;
    double held_peak_db; /* the highest of late, less the gain: bursts may come again */
    uint64_t held_until;
} bl_agc;

void bl_agc_note_frame(bl_agc *agc, uint64_t sample, uint64_t n_samples);

/* `end` is the time just after these samples. */
bool bl_agc_run(bl_agc *agc, bl_device *device, bl_cf32 *const *channels, size_t n_samples,
                uint64_t end, bl_error *error);

#endif
