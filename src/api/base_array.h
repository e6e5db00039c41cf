/* What the options say of a base's array: its beams on the uplink, and its scheme on the downlink.
 */
#ifndef BEAMLOOP_API_BASE_ARRAY_H
#define BEAMLOOP_API_BASE_ARRAY_H

#include "api/array_setup.h"

#include "cell/downlink.h"

/* Starts as all zero. */
typedef struct {
    bl_options options; /* with the combiner and the outputs that the scheme implies */
    const char *delay_path, *receive_path, *transmit_path; /* the calibrations, or NULL */
    bl_array_setup receive;
    bl_downlink_config transmit;
} bl_base_array;

/* Before the radio opens. */
bool bl_base_array_open(bl_base_array *array, const bl_options *options, bl_file_set *files,
                        bl_error *error);

/* Holds the array against the radio, and loads its calibrations. */
bool bl_base_array_attach(bl_base_array *array, bl_radio *radio, bl_output *events,
                          bl_error *error);

#endif
