/*
 * A node's end of the virtual air, behind both the air: radio and the virtual USRP. Times count the
 * node's own samples from when it joined. No call waits much over 0.1 s for other nodes.
 *
 * This header is plain enough for C++.
 */
#ifndef BEAMLOOP_AIR_CLIENT_H
#define BEAMLOOP_AIR_CLIENT_H

#include "air/status.h"

#include <beamloop/types.h>

BL_BEGIN_DECLS

typedef struct {
    int n_rx, n_tx; /* before joining, the most that it could have */
    double rate_hz, freq_hz;
    double max_rx_gain_db, max_tx_gain_db;
    bool paced;
    uint64_t seed;
    uint64_t n_latency, n_buffer; /* a write must start between these two, ahead of the present */
    uint64_t now;
    uint64_t origin; /* the air's own count when it joined */
} bl_air_info;

typedef struct bl_air_client bl_air_client;

/*
 * With a scenario file, starts an air of its own for this one node. Otherwise finds the named air,
 * waiting up to wait_s for it to appear. node may be empty, for any that fits.
 */
bl_air_client *bl_air_connect(const char *scenario_path, const char *air_name, const char *node,
                              double wait_s, bl_error *error);
void bl_air_disconnect(bl_air_client *client);

const bl_air_info *bl_air_get_info(const bl_air_client *client);

/* A count of -1 takes all of the node's antennas, and a rate of 0 the scenario's. */
bool bl_air_join(bl_air_client *client, double rate_hz, int n_rx, int n_tx, bl_error *error);

/* These hold from the next sample that is read or written; all but tuning only after joining. */
void bl_air_tune(bl_air_client *client, bool transmit, double freq_hz);
void bl_air_set_gain(bl_air_client *client, bool transmit, int channel, double gain_db);
void bl_air_set_phase(bl_air_client *client, bool transmit, int channel, double turns);
void bl_air_hide_dc(bl_air_client *client, bool transmit, bool hidden); /* as an LO offset does */
double bl_air_get_gain(const bl_air_client *client, bool transmit, int channel);

/* *time is that of the first sample. It jumps if the node fell too far behind. */
bl_air_status bl_air_read(bl_air_client *client, bl_cf32 *const *channels, size_t max_samples,
                          size_t *n_samples, uint64_t *time, bl_error *error);

/* Sends as much as the air takes at once. Returns BL_AIR_NOT_YET while `time` is too far ahead. */
bl_air_status bl_air_write(bl_air_client *client, const bl_cf32 *const *channels,
                           size_t max_samples, size_t *n_samples, uint64_t time, bl_error *error);

/* Lets time pass. With `drop`, the next read starts there. */
bl_air_status bl_air_wait(bl_air_client *client, uint64_t time, bool drop, bl_error *error);

BL_END_DECLS
#endif
