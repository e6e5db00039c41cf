/* `calibrate --transmit`: sends the sounding, measures it, or does both on one radio. */
#ifndef BEAMLOOP_CALIBRATE_TRANSMIT_H
#define BEAMLOOP_CALIBRATE_TRANSMIT_H

#include "cli.h"

/* Returns the exit status. */
int calibrate_transmit(const cli_options *options, bl_error *error);

#endif
