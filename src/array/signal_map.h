/*
 * Where in time and frequency an array hears something. The test is the coherence between the
 * elements of a subarray, which needs neither the noise's level nor equal gains:
 *
 *   c = the mean over the pairs of |R(i, j)|^2 / (R(i, i) R(j, j))
 *
 * With noise alone and K snapshots, each term is close to exponential with a mean of 1 / K. The map
 * keeps each bin's covariance over all time, and apart from that over the batches that pass the
 * test.
 */
#ifndef BEAMLOOP_ARRAY_SIGNAL_MAP_H
#define BEAMLOOP_ARRAY_SIGNAL_MAP_H

#include "array/spatial_covariance.h"
#include "dsp/precise.h"

enum { BL_BURST_BINS = 4 }; /* are tested together in each batch */

typedef struct {
    const bl_array *array;
    int m;
    uint64_t n_windows, n_burst_windows[BL_SPATIAL_BINS / BL_BURST_BINS];
    double *steady, *bursts; /* sums, laid out as in bl_spatial_covariance */
} bl_signal_map;

void bl_signal_map_init(bl_signal_map *map, bl_arena *arena, const bl_array *array);
void bl_signal_map_clear(bl_signal_map *map);

/* After each bl_spatial_covariance_add; and once, before the covariance is cleared. */
void bl_signal_map_add_bursts(bl_signal_map *map, const bl_spatial_covariance *spatial);
void bl_signal_map_add_steady(bl_signal_map *map, const bl_spatial_covariance *spatial);

void bl_signal_map_merge(bl_signal_map *map, const bl_signal_map *more);

/*
 * A bin's calibrated covariance, with entry (i, j) at j * m + i: that of its bursts if they stand
 * out, or else that of all time. Returns the windows that it is a mean of.
 */
uint64_t bl_signal_map_at(const bl_signal_map *map, int bin, bl_cf64 *r);

/* For the sum r of n_bins neighbouring bins, each a mean of n_windows. */
bool bl_is_coherent(const bl_geometry *geometry, const bl_cf64 *r, int n_bins, uint64_t n_windows);

#endif
