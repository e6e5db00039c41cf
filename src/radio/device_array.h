/*
 * One or more timed devices, each with its own handle and streaming thread, as a single device with
 * all their channels. Their streams are aligned by timestamp: a sample that any of them lost is
 * lost to all. device_array_open.c shares the settings out, and device_array.c moves the samples.
 */
#ifndef BEAMLOOP_RADIO_DEVICE_ARRAY_H
#define BEAMLOOP_RADIO_DEVICE_ARRAY_H

#include "radio/streamer.h"

typedef struct {
    bl_device *devices;
    bl_streamer *streamers;
    int n_devices;
    bl_wakeup progress;
    bool started;
    atomic_bool streaming;
    uint64_t read_time, send_end;
} bl_device_array;

/* Opens the config's address and the extras' further ones into `whole`, whose state it becomes. */
bool bl_device_array_open(bl_device *whole, bl_device_open *open, size_t n_scheme, bl_error *error);

/* As a device's. */
bool bl_device_array_read(bl_device *whole, bl_cf32 *const *channels, size_t max_samples,
                          bl_radio_block *block, bl_error *error);
bool bl_device_array_earliest(bl_device *whole, uint64_t *sample, bl_error *error);
bool bl_device_array_set_gain(bl_device *whole, bool transmit, double gain_db, uint64_t at_sample,
                              bl_error *error);

/* Queues a burst. Only a radio that does not receive waits for room. `more`: another is ready. */
bool bl_device_array_send(bl_device *whole, const bl_cf32 *const *channels, size_t n_samples,
                          uint64_t at_sample, bool more, bl_error *error);

/* Waits until every burst has left. */
bool bl_device_array_drain(bl_device *whole, bl_error *error);

/* Copies the devices' gains in one direction into the whole's info. */
void bl_device_array_gather_gains(bl_device *whole, bool transmit);

#endif
