/*
 * The virtual air's physics. There is no common sample grid: each node has its own clock, and a
 * receiver works out its samples by reading every transmitter's at the moments they left. At the
 * air's time t, a link of length d carries
 *
 *   x(T_tx(t - d / c)) exp(2 pi j (f_tx T_tx(t - d / c) - f_rx T_rx(t))),
 *
 * through its loss and the taps of channel/multipath.h. A node's clock reads T(t) = t + (ppm t +
 * drift t^2 / 2) / 1e6. Delay, Doppler, and carrier and sampling offsets all follow from this.
 *
 * Samples are at the antennas, in square roots of milliwatts. front_end.h adds the rest.
 */
#ifndef BEAMLOOP_AIR_MEDIUM_H
#define BEAMLOOP_AIR_MEDIUM_H

#include "air/scenario.h"

enum {
    BL_AIR_BLOCK = 256,        /* receivers advance by whole blocks, so read sizes change nothing */
    BL_AIR_LOOKAHEAD = 256,    /* of a transmitter's samples, that interpolation may read */
    BL_AIR_LATENCY = 512,      /* a transmitter must be this many samples ahead of its own time */
    BL_AIR_MAX_RATE_RATIO = 2, /* between a node's rate and the scenario's */
};

/* How far apart in time the nodes may get, and how far ahead a transmitter may write. */
double bl_air_window_s(double scenario_rate_hz);
double bl_air_buffer_s(double scenario_rate_hz);

typedef struct bl_medium bl_medium;

bl_medium *bl_medium_create(const bl_air_scenario *scenario, bl_error *error);
void bl_medium_destroy(bl_medium *medium);

/* Switches a node on, with its first n_rx and n_tx antennas. */
bool bl_medium_start(bl_medium *medium, int node, double rate_hz, int n_rx, int n_tx,
                     bl_error *error);
void bl_medium_tune(bl_medium *medium, int node, double rx_freq_hz, double tx_freq_hz);

/* Between the air's time and a node's own count of samples. */
double bl_medium_time_s(const bl_medium *medium, int node, double index);
double bl_medium_index(const bl_medium *medium, int node, double time_s);

/* The first sample that a node can still send: those before it are sent, or taken as silence. */
uint64_t bl_medium_sent(const bl_medium *medium, int node);

/* samples is [antenna][n_samples]. */
void bl_medium_transmit(bl_medium *medium, int node, uint64_t index, const bl_cf32 *samples,
                        int n_samples);

/*
 * The truth about the first link between two nodes: when, on the receiver's clock, its first path
 * brings what left at sent_s on the sender's, and by how much the carrier is then off.
 */
bool bl_medium_truth(const bl_medium *medium, int from, int to, double sent_s, double *arrival_s,
                     double *offset_hz);

/* index and n_samples are multiples of BL_AIR_BLOCK. */
bool bl_medium_receive(bl_medium *medium, int node, uint64_t index, bl_cf32 *samples, int n_samples,
                       bl_error *error);

#endif
