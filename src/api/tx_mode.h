/* The MCS and the mode that a transmitter's options ask for. */
#ifndef BEAMLOOP_API_TX_MODE_H
#define BEAMLOOP_API_TX_MODE_H

#include "api/options.h"

enum { BL_MAX_AGGREGATE_PACKETS = 64 }; /* as many as 802.11n acknowledges at once */

/*
 * Reads `mcs`, `code`, `streams`, `short-guard`, `stbc` and `aggregate`. With wifi, whatever
 * 802.11a lacks makes the mode 802.11n.
 */
bool bl_options_read_mode(const bl_options *options, const bl_profile *profile, bl_mcs *mcs,
                          bl_mode *mode, bl_error *error);

#endif
