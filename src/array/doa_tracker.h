/*
 * The signals of unknown sources over time. Each interval's map gives signals (doa_signals.h),
 * which join tracks by nearest-neighbour association within a gate. The sum of the intervals' maps
 * gives the signals of the whole run.
 */
#ifndef BEAMLOOP_ARRAY_DOA_TRACKER_H
#define BEAMLOOP_ARRAY_DOA_TRACKER_H

#include "array/doa_signals.h"

typedef struct {
    bl_signal_finder finder;
    bl_spatial_covariance spatial;
    bl_signal_map interval, run;
    double _Complex total[BL_MAX_ANTENNAS *
                          BL_MAX_ANTENNAS]; /* the whole band, summed over the run */
    struct {
        int number, n_left; /* intervals until it is forgotten */
        bl_signal signal;
    } tracks[4 * BL_MAX_SIGNALS];
    int n_numbers;
} bl_doa_tracker;

typedef struct {
    double _Complex covariance[BL_MAX_ANTENNAS *
                               BL_MAX_ANTENNAS]; /* of the whole band; calibrated */
    int n_signals;
    bl_signal signals[BL_MAX_SIGNALS];
    int tracks[BL_MAX_SIGNALS]; /* the number of the track that each continues, or a new one */
} bl_doa_interval;

typedef struct {
    int n_signals;
    bl_signal signals[BL_MAX_SIGNALS];
    double alias_deg[BL_MAX_SIGNALS]; /* as bl_geometry_alias_deg */
    bool ambiguous, doubtful;         /* any has an alias, or fits a plane wave badly */
} bl_doa_totals;

void bl_doa_tracker_init(bl_doa_tracker *tracker, bl_arena *arena,
                         const bl_signal_finder_config *config);

/* As bl_spatial_covariance_add. */
void bl_doa_tracker_add(bl_doa_tracker *tracker, bl_cf32 *const *channels, int n_samples);

void bl_doa_tracker_end_interval(bl_doa_tracker *tracker, bl_doa_interval *interval);

/* Over all the intervals that have ended. */
bl_doa_totals bl_doa_tracker_summary(bl_doa_tracker *tracker);

#endif
