/*
 * Spatial whitening, across the antennas. From n snapshots x, each with a sample of every antenna:
 *
 *   R = (1 / n) sum x x^H,    R + loading I = L L^H,    y = L^-1 x
 *
 * L is Cholesky's factor. The covariance of y is then the identity, so an interferer from one
 * direction falls to the level of the noise. What is left of it is on the first antenna alone.
 *
 * Estimate, factor, then apply. Each layout of samples has its own loop, so that none is copied.
 */
#ifndef BEAMLOOP_DSP_WHITEN_H
#define BEAMLOOP_DSP_WHITEN_H

#include <beamloop/types.h>

typedef struct {
    int n_antennas;
    bl_cf32 covariance[BL_MAX_ANTENNAS * BL_MAX_ANTENNAS]; /* R, by columns */
    bl_cf32 factor[BL_MAX_ANTENNAS * BL_MAX_ANTENNAS];     /* L, likewise */
} bl_spatial_whitener;

/*
 * Each estimates R and returns its trace, the power of all antennas together. Snapshots are laid
 * out [time][antenna], and runs [antenna][time].
 */
float bl_whiten_estimate_snapshots(bl_spatial_whitener *whitener, const bl_cf32 *snapshots,
                                   int n_antennas, int n);
float bl_whiten_estimate_runs(bl_spatial_whitener *whitener, const bl_cf32 *runs, int n_antennas,
                              int n);

/* loading is a power. It limits the gain in directions that hold less than that. */
void bl_whiten_factor(bl_spatial_whitener *whitener, float loading);

/* The least power that an antenna has beyond what the ones before it predict: min |L_aa|^2. */
float bl_whiten_least_power(const bl_spatial_whitener *whitener);

/* Each whitens n samples of every antenna, in place. */
void bl_whiten_snapshots(const bl_spatial_whitener *whitener, bl_cf32 *snapshots, int n);
void bl_whiten_runs(const bl_spatial_whitener *whitener, bl_cf32 *runs, int n);

/* The same for snapshots whose samples are `stride` apart, as one band's among several are. */
void bl_whiten_strided(const bl_spatial_whitener *whitener, bl_cf32 *snapshots, int stride, int n);

#endif
