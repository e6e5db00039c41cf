/* What the options say of a transmitting array, and the receivers' feedback to it. */
#ifndef BEAMLOOP_TOOLS_COMMON_AIMING_H
#define BEAMLOOP_TOOLS_COMMON_AIMING_H

#include "common/cli.h"

enum { AIMING_MAX_LINE = 1 << 16 };

/* Starts as all zero. */
typedef struct {
    const cli_options *options;
    bl_scheme scheme;
    bl_geometry geometry;
    bl_tx *tx;
    int first_user, n_users;
    bl_aim aims[UINT8_MAX + 1];

    bool has_feedback;
    int feedback;
    uint64_t n_lines;
    size_t n_buffered;
    char line[AIMING_MAX_LINE];
} aiming;

/* Before the radio opens. *n_channels is what the user asked for, or 0, and gets the array's. */
bool aiming_open(aiming *aiming, const cli_options *options, const bl_profile *profile,
                 int *n_channels, bl_file_set *files, bl_error *error);

/* Loads the calibration for that radio, and gives the transmitter its array. */
bool aiming_attach(aiming *aiming, bl_tx *tx, const bl_radio *radio, bl_error *error);

/* Takes what feedback has come, without waiting for more. */
bool aiming_update(aiming *aiming, bl_error *error);

void aiming_close(aiming *aiming);

#endif
