/*
 * Transmit beamforming: from users' packets to antennas. Element e of subarray b sends
 *
 *   x[b][e] = c * sum over the U users of conj(a[e](bearing)) * branch[b] / sqrt(U * elements)
 *
 * where a is the steering vector and the branches come from the transmit scheme. This is the
 * conventional (delay-and-sum) beam. c undoes that output's calibrated gain and phase, and a
 * fractional delay filter its delay.
 */
#ifndef BEAMLOOP_WAVEFORM_STEERING_H
#define BEAMLOOP_WAVEFORM_STEERING_H

#include "waveform/waveform.h"

typedef struct {
    bl_profile profile; /* resolved */
    const bl_waveform *waveform;
    void *modulator;
    bl_geometry geometry;
    int n_antennas, n_delay; /* the filters that undo the chains' delays add this many samples */
    bl_cf32 corrections[BL_MAX_ANTENNAS];
    double delays_samples[BL_MAX_ANTENNAS];
    bl_aim aims[UINT8_MAX + 1];
    int codes[UINT8_MAX + 1]; /* each user's, in the latest frame */
    bool grouped[UINT8_MAX + 1], regroup;
    bl_cf32 *antennas[BL_MAX_ANTENNAS], *work;
} bl_steering;

/* Part of bl_profile_check. */
bool bl_scheme_check_profile(const bl_profile *profile, bl_error *error);

bool bl_scheme_check_array(const bl_profile *profile, const bl_geometry *geometry, bl_error *error);

/* The profile is resolved. chains may be NULL. */
bool bl_steering_init(bl_steering *steering, bl_arena *arena, const bl_profile *profile,
                      const bl_waveform *waveform, const void *format, void *modulator,
                      const bl_geometry *geometry, const bl_chains *chains, bl_error *error);

/* Leaves the frame in `antennas`, and returns its length; 0 if the users do not fit the scheme. */
size_t bl_steering_run(bl_steering *steering, const bl_packet *packets, int n_packets, int n_edge,
                       bl_error *error);

/* For a caller that fills `antennas` itself, with up to n_longest samples times `corrections`. */
bool bl_steering_init_outputs(bl_steering *steering, bl_arena *arena, const bl_geometry *geometry,
                              const bl_chains *chains, size_t n_longest, bl_error *error);

/* Undoes the chains' delays in `antennas`, and returns the new length. */
size_t bl_steering_align(bl_steering *steering, size_t n_samples);

/* By how much that delays the first output. */
double bl_steering_latency_samples(const bl_steering *steering);

#endif
