/*
 * One direction of a node's radio, between its samples and its antennas, with the usual model of a
 * direct-conversion front end. It has no filter memory. A receiver gives
 *
 *   v = gain exp(j phi) x + noise,    y = clip(v + image conj(v) + dc),
 *
 * and a transmitter applies the same steps in reverse order, without noise. With the Q path's
 * complex gain q, the IQ imbalance is image = (1 - q) / (1 + q). The LO's phase noise phi is a
 * Wiener process, whose steps have the variance 2 pi linewidth / rate.
 */
#ifndef BEAMLOOP_AIR_FRONT_END_H
#define BEAMLOOP_AIR_FRONT_END_H

#include "air/scenario.h"
#include "channel/converter.h"

typedef struct {
    double gains_db[BL_MAX_ANTENNAS];
    double turns[BL_MAX_ANTENNAS]; /* each channel's phase, on top of the scenario's */
    bool dc_hidden;

    bl_air_chain chain;
    int n_channels;
    double noise_mw, phase_step_radians, phase_noise_radians;
    bl_cf32 image, dc[BL_MAX_ANTENNAS];
    bl_random phase_noise, noise[BL_MAX_ANTENNAS];
    bl_phase_jitter jitter;
    int adc_bits;
} bl_front_end;

/* rate_share is the node's sample rate over the scenario's. Gains start at the scenario's. */
void bl_front_end_init(bl_front_end *f, const bl_air_node *node, bool transmit, int n_channels,
                       double rate_hz, double rate_share);

/* Both work in place. */
void bl_front_end_transmit(bl_front_end *f, bl_cf32 *const *channels, int n_samples);
void bl_front_end_receive(bl_front_end *f, bl_cf32 *const *channels, int n_samples);

#endif
