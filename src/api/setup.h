/* From options to the profile, the radio and the files that every kind of run needs. */
#ifndef BEAMLOOP_API_SETUP_H
#define BEAMLOOP_API_SETUP_H

#include "api/options.h"

/* From `profile` and `set`. Adds the profile's file to the command's inputs. */
bool bl_options_load_profile(const bl_options *options, bl_profile *profile, bl_file_set *files,
                             bl_error *error);

/* Adds the files that `radio` and `device` stand on, such as a scenario, to the command's inputs.
 */
void bl_options_add_device_files(const bl_options *options, bl_file_set *files);

/* Whether the radio is a recording, a pipe or a ZeroMQ stream, none of which has a clock. */
bool bl_options_radio_is_file(const bl_options *options);

/* The last `calibration`, or NULL. */
const char *bl_options_calibration(const bl_options *options);

/* Adds `array`'s file and every `calibration` to the command's inputs. */
void bl_options_add_array_files(const bl_options *options, bl_file_set *files);

/* Where a running air keeps a link to its scenario. path has room for PATH_MAX bytes. */
bool bl_air_scenario_link(const char *air_name, char *path);

/* From `radio` or the operand. Adds the radio's files to the command's. */
bl_radio *bl_options_open_radio(const bl_options *options, const bl_profile *profile, bool transmit,
                                bl_file_set *files, bl_error *error);

/* Ends the radio's input after `duration`, if that is given. */
void bl_options_apply_duration(const bl_options *options, bl_radio *radio);

/* The path with the user's number in place of the first {user}, if it has one. */
const char *bl_user_path(bl_arena *arena, const char *path, int user);

int bl_options_thread_count(const bl_options *options);

#endif
