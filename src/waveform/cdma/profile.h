/* The defaults and rules of the CDMA profiles: parts of bl_profile_resolve and bl_profile_check. */
#ifndef BEAMLOOP_WAVEFORM_CDMA_PROFILE_H
#define BEAMLOOP_WAVEFORM_CDMA_PROFILE_H

#include "waveform/profile.h"

bl_profile bl_cdma_profile_resolve(const bl_profile *profile);

/* Takes a profile of any waveform. */
bool bl_cdma_profile_check(const bl_profile *profile, bl_error *error);

#endif
