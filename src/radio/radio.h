/* The inside of a radio, for radio.c, receive.c and transmit.c. */
#ifndef BEAMLOOP_RADIO_RADIO_H
#define BEAMLOOP_RADIO_RADIO_H

#include "core/error.h"
#include "core/numeric.h"
#include "kernels/resampler.h"
#include "radio/agc.h"

enum { BL_SHIFT_SAMPLES = 256 };

struct bl_radio {
    bl_arena arena;
    bl_radio_config config;
    bl_radio_extras extras; /* its addresses last only while it opens */
    bl_device device;
    bool resampling;
    bl_cf32 *buffer[BL_MAX_ANTENNAS]; /* BL_RESAMPLER_BLOCK long */

    bl_resampler rx_resampler;
    double shift_cycles; /* for each of the device's samples */
    bl_cf32 shift_phasors[BL_SHIFT_SAMPLES];
    bl_excerpt excerpt;
    bl_agc agc;
    bl_radio_tap *tap;
    void *tap_context;
    bl_radio_watcher *watcher;
    void *watcher_context;
    uint64_t n_unwatched;
    uint64_t read_time; /* of the device's next sample */
    uint64_t end_time;
    bool was_ended;
    double n_lost;        /* at the caller's rate, and not yet reported */
    bool flushed, failed; /* the caller hears of a failure once the resampler is empty */
    bl_failure failure;
    atomic_bool loan_failed;

    bl_resampler tx_resampler;
    bl_cf32 *burst[BL_MAX_ANTENNAS];
    bool written;
    uint64_t write_time, n_silent; /* of bl_radio_write on a timed radio, at the signal's rate */
    bool promised;                 /* the last write was bl_radio_write_on */
    bool in_stream;                /* and the resampler holds its last samples */
    uint64_t stream_at;            /* the device's sample at which that stream goes on */
    double next_warning_s;
};

/* The device's samples for each of the signal's. */
static inline double bl_radio_ratio(const bl_radio *radio)
{
    const bl_radio_info *info = &radio->device.info;
    return radio->resampling ? info->rate_hz / info->signal_rate_hz : 1;
}

#endif
