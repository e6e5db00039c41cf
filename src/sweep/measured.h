/*
 * Measured MIMO channels, from a NumPy array of [snapshot, subcarrier, receive, transmit]. Its n
 * subcarriers are -n/2..-1 and 1..n/2 of an FFT of 64, which spans the sampled band.
 */
#ifndef BEAMLOOP_SWEEP_MEASURED_H
#define BEAMLOOP_SWEEP_MEASURED_H

#include "channel/channel.h"
#include "core/arena.h"
#include "core/random.h"

typedef struct {
    int n_snapshots, n_subcarriers;
    int n_antennas, n_inputs; /* the first so many of the file's are used */
    size_t strides[4];
    bl_cf32 *values;
    double _Complex *fit; /* [subcarrier][tap]: turns a response into taps */
    bl_cf32 *taps;        /* of the latest draw */
} bl_measured;

bool bl_measured_load(bl_measured *measured, bl_arena *arena, const char *path, int n_antennas,
                      int n_inputs, bl_error *error);

/* A random snapshot, with unit mean power over all pairs of antennas. It lasts until the next. */
bl_channel_sender bl_measured_draw(bl_measured *measured, bl_random *random);

#endif
