/* What the options say of an array: its geometry, its calibration, and how to form its beams. */
#ifndef BEAMLOOP_ARRAY_SETUP_H
#define BEAMLOOP_ARRAY_SETUP_H

#include "cli.h"

#include "array/chains.h"

/* The options of the gsc combiner. */
#define ARRAY_BEAM_OPTIONS "array adaptation constraints diversity "

/* Before the radio opens. Adds the geometry's file and the calibration's to the inputs. */
bool array_load_geometry(const cli_options *options, bl_geometry *geometry, bl_file_set *files,
                         bl_error *error);

/* The same for a command with --combiner. Without gsc, it refuses the array's options. */
bool array_load_beams(const cli_options *options, bl_array *array, bl_file_set *files,
                      bl_error *error);

/* Holds the geometry against the open radio, and loads the chains' calibration if there is one. */
bool array_fit_radio(const cli_options *options, const bl_radio_info *info, bl_array *array,
                     bl_error *error);

#endif
