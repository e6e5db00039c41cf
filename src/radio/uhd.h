/* The uhd: radio, on UHD's C API. uhd_setup.c brings a device up, and uhd_stream.c moves samples.
 */
#ifndef BEAMLOOP_RADIO_UHD_H
#define BEAMLOOP_RADIO_UHD_H

#include "core/samples.h"
#include "radio/driver.h"

#include <uhd.h>

/* A device's time. A double alone would lose the sample after a few days. */
typedef struct {
    int64_t whole_s;
    double fraction_s;
} bl_uhd_time;

/* A transmit fault, of which every channel tells. */
typedef struct {
    int64_t sample;
    bl_radio_event_kind kind;
    uint32_t channels; /* a bit for each that has told */
} bl_uhd_complaint;

typedef struct {
    uhd_usrp_handle usrp;
    size_t n_boards;
    bool started;
    bl_uhd_time origin; /* of sample 0 */

    uhd_rx_streamer_handle rx;
    uhd_rx_metadata_handle rx_metadata;
    int16_t *packets[BL_MAX_ANTENNAS];
    int64_t next_sample; /* that the stream should bring */
    int64_t due_sample;  /* the same, or later while the stream is yet to start */
    int n_restarts;      /* since samples last came */
    uint64_t n_refused;  /* samples in a row, for their timestamps */

    uhd_tx_streamer_handle tx;
    int n_tx_streamed; /* any beyond the caller's channels send zeros, at the least gain */
    uhd_async_metadata_handle tx_message;
    bl_samples queue;
    bl_ring bursts;
    uint64_t n_queued, n_sent; /* samples */
    uint64_t n_unacknowledged; /* bursts */
    int64_t last_end;
    bl_uhd_complaint complaints[32]; /* the latest */
    uint64_t n_complaints;
} bl_uhd;

/* Fails with UHD's own reason unless status is success. */
bool bl_uhd_check(uhd_error status, const char *action, bl_error *error);

/* Makes the streamers, and gives the device its read, earliest, send and drain. */
bool bl_uhd_open_streams(bl_device *device, bl_error *error);
void bl_uhd_close_streams(bl_uhd *uhd);

bool bl_uhd_now(const bl_uhd *uhd, bl_uhd_time *now, bl_error *error);
bl_uhd_time bl_uhd_time_of(const bl_device *device, int64_t sample);

static inline double bl_uhd_seconds_between(bl_uhd_time from, bl_uhd_time to)
{
    return (double)(to.whole_s - from.whole_s) + (to.fraction_s - from.fraction_s);
}

#endif
