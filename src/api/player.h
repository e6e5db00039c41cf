/* Transmits a recording, a tone or band-limited noise. */
#ifndef BEAMLOOP_API_PLAYER_H
#define BEAMLOOP_API_PLAYER_H

#include "api/options.h"

#define BL_PLAY_KEYS                                                                               \
    BL_RADIO_KEYS BL_RADIO_TX_KEYS "tx-channels format signal-rate conjugate shift duration loop " \
                                   "variable level tone noise events seed quiet"

/* Returns at the recording's end, after `duration`, or when interrupted. */
bool bl_play(const bl_options *options, bl_error *error);

#endif
