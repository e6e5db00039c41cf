/*
 * Signals, each with its bearing and its band. The coherent bins of a map (signal_map.h) form
 * channels, and each channel's covariance gives bearings (doa_spectrum.h). A channel that holds
 * more sources than the array can part is cut where its covariance changes most, by maximum
 * likelihood:
 *
 *   maximise  n log det R - n_1 log det R_1 - n_2 log det R_2
 *
 * A signal's band has the mean and the variance of the spectrum behind its zero-forcing beam.
 */
#ifndef BEAMLOOP_ARRAY_DOA_SIGNALS_H
#define BEAMLOOP_ARRAY_DOA_SIGNALS_H

#include "array/doa_spectrum.h"
#include "array/signal_map.h"

enum { BL_MAX_SIGNALS = 64 }; /* the weakest beyond these are left out */

typedef struct {
    bl_bearing bearing;
    double centre_cycles, width_cycles;
} bl_signal;

typedef struct {
    const bl_array *array; /* must outlive the finder; its chains are read each time */
    bl_doa_method method;
    int n_sources;                  /* in all channels together; 0 to estimate each one's */
    double low_cycles, high_cycles; /* the band to look in */
} bl_signal_finder_config;

typedef struct {
    bl_signal_finder_config config;
    int m;
    bl_cf64 *bins; /* the covariances, from the lowest frequency up */
    uint64_t n_windows[BL_SPATIAL_BINS];
    bool occupied[BL_SPATIAL_BINS];
    bl_signal *found;
    int n_found;
} bl_signal_finder;

void bl_signal_finder_init(bl_signal_finder *finder, bl_arena *arena,
                           const bl_signal_finder_config *config);

/* Returns their count. They come strongest first. */
int bl_find_signals(bl_signal_finder *finder, const bl_signal_map *map,
                    bl_signal signals[BL_MAX_SIGNALS]);

/* Whether their bands lie within so much of each other. */
bool bl_bands_meet(const bl_signal *a, const bl_signal *b, double gap_cycles);

#endif
