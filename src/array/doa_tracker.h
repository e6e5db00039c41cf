/*
 * The bearings of unknown sources over time. Each interval's spatial covariance gives bearings
 * (doa_spectrum.h), which join tracks by nearest-neighbour association within a gate. The sum of
 * the intervals' covariances gives the bearings of the whole run.
 */
#ifndef BEAMLOOP_ARRAY_DOA_TRACKER_H
#define BEAMLOOP_ARRAY_DOA_TRACKER_H

#include "array/doa_spectrum.h"
#include "array/spatial_covariance.h"

typedef struct {
    const bl_array *array; /* must outlive the tracker; its chains are read at each interval */
    bl_doa_method method;
    int n_sources; /* as in bl_find_directions */
} bl_doa_tracker_config;

typedef struct {
    bl_doa_tracker_config config;
    bl_spatial_covariance spatial; /* the caller adds the interval's samples to it */
    double _Complex total[BL_MAX_ANTENNAS * BL_MAX_ANTENNAS]; /* summed over n_windows */
    uint64_t n_windows;
    struct {
        int number, n_left; /* intervals until it is forgotten */
        double degrees;
    } tracks[4 * BL_MAX_ANTENNAS];
    int n_numbers;
} bl_doa_tracker;

typedef struct {
    double _Complex covariance[BL_MAX_ANTENNAS * BL_MAX_ANTENNAS]; /* calibrated */
    int n_bearings;
    bl_bearing bearings[BL_MAX_ANTENNAS];
    int tracks[BL_MAX_ANTENNAS]; /* the number of the track that each continues, or a new one */
} bl_doa_interval;

typedef struct {
    int n_bearings;
    bl_bearing bearings[BL_MAX_ANTENNAS];
    double alias_deg[BL_MAX_ANTENNAS]; /* as bl_geometry_alias_deg */
    bool ambiguous, doubtful;          /* any has an alias, or fits a plane wave badly */
} bl_doa_summary;

void bl_doa_tracker_init(bl_doa_tracker *tracker, bl_arena *arena,
                         const bl_doa_tracker_config *config);

/* Finds the bearings in `spatial`, and clears it. */
void bl_doa_tracker_end_interval(bl_doa_tracker *tracker, bl_doa_interval *interval);

/* Over all the intervals that have ended. */
bl_doa_summary bl_doa_tracker_summary(const bl_doa_tracker *tracker);

#endif
