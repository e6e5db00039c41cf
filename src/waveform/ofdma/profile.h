/* The defaults and rules of the cell: parts of bl_profile_resolve and bl_profile_check. */
#ifndef BEAMLOOP_WAVEFORM_OFDMA_PROFILE_H
#define BEAMLOOP_WAVEFORM_OFDMA_PROFILE_H

#include "waveform/profile.h"

bl_profile bl_ofdma_profile_resolve(const bl_profile *profile);

/* Takes a profile of any waveform. */
bool bl_ofdma_profile_check(const bl_profile *profile, bl_error *error);

/* Of a resolved profile. */
double bl_ofdma_rate_hz(const bl_profile *profile);

#endif
