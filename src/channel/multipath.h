/*
 * One source's paths to every antenna, as a tapped delay line:
 *
 *   y_a[n] = sum over l of h_al[n] x[n - delay_l],    E|h_al|^2 proportional to exp(-delay_l / tau)
 *
 * The taps are Rayleigh, or Rician with a direct path. With Doppler each is a sum of sinusoids
 * after Clarke's model, whose autocorrelation is J0(2 pi f_d t).
 */
#ifndef BEAMLOOP_CHANNEL_MULTIPATH_H
#define BEAMLOOP_CHANNEL_MULTIPATH_H

#include "channel/clusters.h"

enum { BL_CHANNEL_BLOCK = 1024 }; /* the most that any part of the model takes at once */
enum { BL_HOLD_SAMPLES = 8 };     /* the paths' gains move once in this many */

typedef struct {
    bl_fading_kind fading;
    double tau_samples;
    int echo_samples;
    double echo_db;
    bl_numbers delays_samples; /* paths of equal power, in place of tau and the echo */
    double doppler_cycles;
    /* A path that does not fade, with a gain for each antenna and this share of the power. */
    const bl_cf32 *direct;
    double direct_share;
    bool separate_inputs;        /* each antenna gets its own copy of the signal */
    bl_clusters_config clusters; /* with no arrivals, every antenna fades on its own */
} bl_multipath_config;

typedef struct {
    const bl_kernels *kernels;
    int n_antennas, n_paths, max_delay;
    int *delays;
    bl_cf32 *gains;                    /* [antenna][path] */
    double _Complex *rays, *rotations; /* [antenna][path][ray], or NULL without Doppler */
    bl_clusters clusters;              /* in place of those rays, if the paths have bearings */
    bool moves;
    bl_cf32 direct[BL_MAX_ANTENNAS];
    int n_lines;
    bl_cf32 *lines; /* each has max_delay past samples, then the block */
    uint64_t n_samples;
} bl_multipath;

bool bl_multipath_check(const bl_multipath_config *config, bl_error *error);

void bl_multipath_init(bl_multipath *multipath, bl_arena *arena, const bl_multipath_config *config,
                       int n_antennas, bl_random random);

/* Paths that are given and stay still: n_taps for each antenna in turn, one sample apart. */
void bl_multipath_init_taps(bl_multipath *multipath, bl_arena *arena, const bl_cf32 *taps,
                            int n_taps, int n_antennas);

/* Where the next block of input goes. */
static inline bl_cf32 *bl_multipath_input(const bl_multipath *multipath, int antenna)
{
    const int line = multipath->n_lines > 1 ? antenna : 0;
    return multipath->lines + line * (multipath->max_delay + BL_CHANNEL_BLOCK) +
           multipath->max_delay;
}

/* Adds that block, times gain, to each antenna. */
void bl_multipath_add(bl_multipath *multipath, float gain, bl_cf32 *const *antennas, int n_samples);

/* Lets time pass in silence, and forgets the input so far. */
void bl_multipath_skip(bl_multipath *multipath, uint64_t n_samples);

void bl_multipath_response(const bl_multipath *multipath, double freq_cycles, bl_cf32 *response);

#endif
