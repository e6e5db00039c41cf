/* `calibrate --transmit`: sends the sounding, measures it, or does both on one radio. */
#ifndef BEAMLOOP_TOOLS_CMD_CALIBRATE_TRANSMIT_H
#define BEAMLOOP_TOOLS_CMD_CALIBRATE_TRANSMIT_H

#include "common/cli.h"

/* Returns the exit status. */
int calibrate_transmit(const bl_options *options, bl_error *error);

#endif
