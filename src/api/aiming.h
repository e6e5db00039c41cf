/* What the options say of a transmitting array, and the receivers' feedback to it. */
#ifndef BEAMLOOP_API_AIMING_H
#define BEAMLOOP_API_AIMING_H

#include "api/setup.h"

enum { BL_MAX_FEEDBACK_LINE = 1 << 16 };

/* Starts as all zero. */
typedef struct {
    const bl_options *options;
    bl_scheme scheme;
    bl_geometry geometry;
    bl_tx *tx;
    int first_user, n_users;
    bl_aim aims[UINT8_MAX + 1];

    bool has_feedback;
    int feedback;
    uint64_t n_lines;
    size_t n_buffered;
    char line[BL_MAX_FEEDBACK_LINE];
} bl_aiming;

/* Before the radio opens. *n_channels is what the user asked for, or 0, and gets the array's. */
bool bl_aiming_open(bl_aiming *aiming, const bl_options *options, const bl_profile *profile,
                    int *n_channels, bl_file_set *files, bl_error *error);

/* Loads the calibration for that radio, if there is one, and gives the transmitter its array. */
bool bl_aiming_attach(bl_aiming *aiming, bl_tx *tx, const bl_radio *radio, bl_error *error);

/* Takes what feedback has come, without waiting for more. */
bool bl_aiming_update(bl_aiming *aiming, bl_error *error);

void bl_aiming_close(bl_aiming *aiming);

#endif
