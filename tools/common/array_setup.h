/* What the options say of a receiving array, and its calibration from a file or at start-up. */
#ifndef BEAMLOOP_TOOLS_COMMON_ARRAY_SETUP_H
#define BEAMLOOP_TOOLS_COMMON_ARRAY_SETUP_H

#include "common/cli.h"

#include "array/doa_confidence.h"
#include "calibration/chains.h"
#include "calibration/startup.h"

/* The options of the gsc combiner, apart from --calibration. */
#define ARRAY_BEAM_OPTIONS "array adaptation constraints diversity calibrate-for angle "

/* Starts as all zero. */
typedef struct {
    const cli_options *options;
    const char *calibration; /* the path, or NULL */
    bl_array array;

    bool calibrating; /* --calibrate-for is not over yet */
    bl_startup_calibration startup;
    bl_confidence_alarm alarm;
    bl_arena arena;
    bl_output *events;
} array_setup;

/* Before the radio opens. Adds the geometry's file and the calibrations to the inputs. */
bool array_load_geometry(const cli_options *options, bl_geometry *geometry, bl_file_set *files,
                         bl_error *error);

/* The same for a command that works with the array. calibration may be NULL. */
bool array_open(array_setup *setup, const cli_options *options, const char *calibration,
                bl_file_set *files, bl_error *error);

/* The same for a command with --combiner. Without gsc, it refuses the array's options. */
bool array_open_beams(array_setup *setup, const cli_options *options, const char *calibration,
                      bl_file_set *files, bl_error *error);

/* Holds the geometry against the radio, and loads the calibration or prepares to measure one. */
bool array_attach(array_setup *setup, bl_radio *radio, bl_output *events, bl_error *error);

/* Reads the radio in the command's place while `calibrating`. The last call sets the chains. */
bool array_calibrate(array_setup *setup, size_t max_samples, bl_radio_block *block,
                     bl_error *error);

/* Takes each frame's bearings, and warns once if they keep fitting badly. */
void array_watch(array_setup *setup, const bl_bearings *bearings);

/* Warns if the run ended before its calibration did. */
void array_end(const array_setup *setup);

void array_close(array_setup *setup);

/* Measures from a source at --angle, or else a splitter, and reports. */
bool array_measure_chains(const cli_options *options, const bl_geometry *geometry,
                          const bl_spatial_covariance *spatial, bl_output *events,
                          bl_chains *chains, bl_error *error);

/* A note and an event for each channel. */
void array_report_chains(const cli_options *options, const bl_chains *chains, int n_channels,
                         bl_output *events);

#endif
