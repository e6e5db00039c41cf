/* What the options say of a receiving array, and its calibration from a file or at start-up. */
#ifndef BEAMLOOP_API_ARRAY_SETUP_H
#define BEAMLOOP_API_ARRAY_SETUP_H

#include "api/setup.h"

#include "array/doa_confidence.h"
#include "calibration/chains.h"
#include "calibration/startup.h"

/* Starts as all zero. */
typedef struct {
    const bl_options *options;
    const char *calibration; /* the path, or NULL */
    bl_array array;

    bool calibrating; /* `calibrate-for` is not over yet */
    bl_startup_calibration startup;
    bl_confidence_alarm alarm;
    bl_arena arena;
    bl_output *events;
} bl_array_setup;

/* Before the radio opens. Adds the geometry's file and the calibrations to the inputs. */
bool bl_array_setup_load_geometry(const bl_options *options, bl_geometry *geometry,
                                  bl_file_set *files, bl_error *error);

/* The same for a command that works with the array. calibration may be NULL. */
bool bl_array_setup_open(bl_array_setup *setup, const bl_options *options, const char *calibration,
                         bl_file_set *files, bl_error *error);

/* The same for a command with `combiner`. Without gsc, it refuses the array's options. */
bool bl_array_setup_open_beams(bl_array_setup *setup, const bl_options *options,
                               const char *calibration, bl_file_set *files, bl_error *error);

/* Holds the geometry against the radio, and loads the calibration or prepares to measure one. */
bool bl_array_setup_attach(bl_array_setup *setup, bl_radio *radio, bl_output *events,
                           bl_error *error);

/* Reads the radio in the command's place while `calibrating`. The last call sets the chains. */
bool bl_array_setup_calibrate(bl_array_setup *setup, size_t max_samples, bl_radio_block *block,
                              bl_error *error);

/* Takes each frame's bearings, and warns once if they keep fitting badly. */
void bl_array_setup_watch(bl_array_setup *setup, const bl_bearings *bearings);

/* Warns if the run ended before its calibration did. */
void bl_array_setup_end(const bl_array_setup *setup);

void bl_array_setup_close(bl_array_setup *setup);

/* Measures from a source at `angle`, or else a splitter, and reports. */
bool bl_array_setup_measure_chains(const bl_options *options, const bl_geometry *geometry,
                                   const bl_spatial_covariance *spatial, bl_output *events,
                                   bl_chains *chains, bl_error *error);

/* A note and an event for each channel. */
void bl_array_setup_report_chains(const bl_options *options, const bl_chains *chains,
                                  int n_channels, bl_output *events);

#endif
