/*
 * Fading that has a direction. Each tap of each subarray is a sum of plane waves, or rays:
 *
 *   h[element](t) = sum over r of g_r d(theta_r)[element] exp(2 pi j f_d t cos(alpha_r))
 *
 * The gains g are complex Gaussian, d is the steering vector, and theta is Gaussian about a
 * cluster's bearing. The Doppler angles alpha follow Clarke's model. Subarrays fade independently,
 * as in Kapoor, Marchok and Huang (1999).
 */
#ifndef BEAMLOOP_CHANNEL_CLUSTERS_H
#define BEAMLOOP_CHANNEL_CLUSTERS_H

#include "core/arena.h"
#include "core/random.h"
#include "kernels/kernels.h"

#include <beamloop/channel.h>

enum { BL_RAYS = 16 }; /* in a cluster: enough for J0 in the tests, and one SIMD row */

typedef struct {
    const bl_geometry *geometry;
    bl_arrivals arrivals;
    double spread_deg;
} bl_clusters_config;

typedef struct {
    const bl_kernels *kernels;
    int n_antennas, n_elements, n_taps, n_rays;
    double _Complex *rays, *rotations; /* [subarray][tap][ray] */
    double _Complex *leap_rotations;   /* over n_leap steps, kept because leaps often repeat */
    uint64_t n_leap;
    float *steering; /* [antenna][tap]: a plane over the rays, conjugated */
} bl_clusters;

bool bl_clusters_check(const bl_clusters_config *config, bool fades, bl_error *error);

/* Ray i of a cluster in Clarke's model, which has one in each of equal sectors around the sender.
 * Returns its rotation in one step. */
double _Complex bl_draw_ray_rotation(int i, double doppler_cycles, int step_samples,
                                     bl_random *random);

/* n_antennas may end within a subarray. */
void bl_clusters_init(bl_clusters *clusters, bl_arena *arena, const bl_clusters_config *config,
                      int n_antennas, int n_taps);

/* powers has each tap's mean. Without fading, a path is one ray of fixed strength. */
void bl_clusters_draw(bl_clusters *clusters, const bl_clusters_config *config, const double *powers,
                      bool fades, double doppler_cycles, int step_samples, bl_random *random);

/* The mean over time and antennas, if there is Doppler. */
double bl_clusters_power(const bl_clusters *clusters);
void bl_clusters_scale(bl_clusters *clusters, double amplitude);

/* Lets n_steps pass, which may be none, and writes gains[antenna][tap]. */
void bl_clusters_advance(bl_clusters *clusters, uint64_t n_steps, bl_cf32 *gains);

#endif
