/*
 * The uhd: radio, on UHD's C API. uhd_setup.c brings one device up, uhd_sync.c gives several one
 * time and tuning, and uhd_receive.c and uhd_transmit.c move the samples.
 */
#ifndef BEAMLOOP_RADIO_UHD_H
#define BEAMLOOP_RADIO_UHD_H

#include "radio/driver.h"

#include <uhd.h>

enum { BL_UHD_PACKET_SAMPLES = 2040 }; /* of a B2xx, and the most of any model */

/* A device's time. A double alone would lose the sample after a few days. */
typedef struct {
    int64_t whole_s;
    double fraction_s;
} bl_uhd_time;

/* UHD has each call twice, for receiving and for transmitting. */
typedef struct {
    const char *name;
    __typeof__(uhd_usrp_get_rx_num_channels) *count_channels;
    __typeof__(uhd_usrp_set_rx_rate) *set_rate, *set_bandwidth;
    __typeof__(uhd_usrp_get_rx_rate) *get_rate, *get_freq, *get_bandwidth;
    __typeof__(uhd_usrp_get_rx_bandwidth_range) *get_bandwidth_range;
    __typeof__(uhd_usrp_set_rx_freq) *set_freq;
    __typeof__(uhd_usrp_set_rx_gain) *set_gain;
    __typeof__(uhd_usrp_get_rx_gain) *get_gain;
    __typeof__(uhd_usrp_get_rx_gain_range) *get_gain_range;
    __typeof__(uhd_usrp_set_rx_antenna) *set_antenna;
    __typeof__(uhd_usrp_get_rx_sensor_names) *list_sensors;
    __typeof__(uhd_usrp_get_rx_sensor) *get_sensor;
} bl_uhd_direction;

extern const bl_uhd_direction bl_uhd_directions[2]; /* indexed by `transmit` */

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
    double grid_offset;  /* of the first packet's stamp from a whole sample */
    int n_restarts;      /* since samples last came */
    uint64_t n_refused;  /* samples in a row, for their timestamps */

    uhd_tx_streamer_handle tx;
    int n_tx_streamed; /* any beyond the caller's channels send zeros, at the least gain */
    uhd_async_metadata_handle tx_message;
    uhd_tx_metadata_handle tx_metadata; /* NULL if it cannot be used again: see uhd_transmit.c */
    const bl_cf32 *zeros;
    int64_t burst_starts[256];    /* the latest */
    uint64_t n_bursts, n_settled; /* begun; and of those, acknowledged or reported as late */
    int64_t acknowledged_sample, sent_end, first_reading;
    bl_uhd_complaint complaints[32]; /* the latest */
    uint64_t n_complaints;
} bl_uhd;

/* Fails with UHD's own reason unless status is success. */
bool bl_uhd_check(uhd_error status, const char *action, bl_error *error);

/* How many channels it streams one way. */
size_t bl_uhd_n_channels(const bl_device *device, bool transmit);

bool bl_uhd_lock_references(const bl_device *device, bl_error *error);

/* Later commands run at this time, or at once if it is NULL. */
bool bl_uhd_time_commands(const bl_uhd *uhd, const bl_uhd_time *time, bl_error *error);

/* Each does nothing if the device has no channels that way. */
bool bl_uhd_open_receiver(bl_device *device, bl_error *error);
bool bl_uhd_open_transmitter(bl_device *device, bl_error *error);
void bl_uhd_close_receiver(bl_uhd *uhd);
void bl_uhd_close_transmitter(bl_uhd *uhd);

/* A bl_timed_driver's. */
bool bl_uhd_synchronise(bl_device *devices, int n_devices, bl_error *error);
bool bl_uhd_start(bl_device *devices, int n_devices, bl_error *error);
bool bl_uhd_now_sample(bl_device *device, int64_t *sample, bl_error *error);
bool bl_uhd_send(bl_device *device, const bl_burst_part *part, double timeout_s, size_t *n_taken,
                 bl_error *error);
bool bl_uhd_listen(bl_device *device, double timeout_s, bool *all_left, bl_error *error);

/* Finds out whether the clock runs on by itself, as hardware's does. */
bool bl_uhd_probe_clock(bl_device *device, bl_error *error);

bool bl_uhd_now(const bl_uhd *uhd, bl_uhd_time *now, bl_error *error);
bl_uhd_time bl_uhd_time_of(const bl_device *device, int64_t sample);
long double bl_uhd_sample_at(const bl_device *device, bl_uhd_time time);

static inline double bl_uhd_seconds_between(bl_uhd_time from, bl_uhd_time to)
{
    return (double)(to.whole_s - from.whole_s) + (to.fraction_s - from.fraction_s);
}

#endif
