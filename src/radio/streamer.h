/*
 * One device's streaming thread, which only moves samples:
 *
 *   device ==> ring of samples, with their times ==> the radio's user
 *   device <== ring of timed bursts, and gain commands <==
 *
 * One thread does both directions, because a driver's handles are not safe to share. Until
 * bl_streamer_launch the user's thread takes the same steps itself. It keeps doing so if the
 * device's clock waits for it, since a thread that ran ahead would make every burst late.
 */
#ifndef BEAMLOOP_RADIO_STREAMER_H
#define BEAMLOOP_RADIO_STREAMER_H

#include "core/error.h"
#include "core/wakeup.h"
#include "radio/burst_queue.h"

#include <pthread.h>

typedef struct {
    uint64_t time, index; /* of its first sample: on the device's clock, and in the ring */
    size_t n_samples;
    bool overflowed; /* the ring had no room for some samples before it */
} bl_stream_block;

/* All zero is a closed one. */
typedef struct {
    bl_device *device;
    bl_wakeup wakeup, *progress; /* the second is the user's */
    pthread_t thread;
    bool running, real_time;
    atomic_bool launched, closing, failed;
    bl_failure failure;

    bl_samples samples;
    bl_ring blocks;
    bl_cf32 *discard[BL_MAX_ANTENNAS];
    size_t n_step; /* of one read */
    uint64_t read_time, n_stored;
    _Atomic uint64_t n_released;
    bool overflowed;
    atomic_bool input_ended;

    bl_burst_queue queue;
    atomic_bool draining, output_ended;
    _Atomic uint64_t n_left; /* of the queue's samples, that are known to have left the device */
    bl_ring commands;

    _Atomic double clock_offset;   /* the device's sample, less the wall clock's */
    _Atomic int64_t clock_reading; /* the latest */
    double clock_read_s;
    int64_t command_sample; /* of the latest timed command */
} bl_streamer;

/* Close it even on failure. */
bool bl_streamer_open(bl_streamer *streamer, bl_device *device, bl_wakeup *progress,
                      bl_error *error);
void bl_streamer_close(bl_streamer *streamer);

/* Hands the device to the thread. */
bool bl_streamer_launch(bl_streamer *streamer, bl_error *error);

/* The steps. `receive` puts one block in the ring, and `read` gives it to the caller instead. */
bool bl_streamer_receive(bl_streamer *streamer, size_t max_samples, bl_error *error);
bool bl_streamer_read(bl_streamer *streamer, bl_cf32 *const *channels, size_t max_samples,
                      bl_radio_block *block, bl_error *error);
bool bl_streamer_transmit(bl_streamer *streamer, double timeout_s, bl_error *error);

/* The rest is the user's, before the launch and after. */

/* After the launch it follows the wall clock, because asking a device takes a round trip. */
bool bl_streamer_now(bl_streamer *streamer, int64_t *sample, bl_error *error);

/* Frees the oldest block. */
void bl_streamer_release(bl_streamer *streamer);

/* As a device's. After the launch, the command is done once `commands` is empty. */
bool bl_streamer_set_gain(bl_streamer *streamer, bool transmit, double gain_db, uint64_t at_sample,
                          bl_error *error);

#endif
