/* The table of waveforms: the one place that knows every family. */
#ifndef BEAMLOOP_MODEM_MODEM_H
#define BEAMLOOP_MODEM_MODEM_H

#include "waveform/waveform.h"

const bl_waveform *bl_waveform_of(const bl_profile *profile);

/* The profile with its defaults worked out. */
bl_profile bl_profile_resolve(const bl_profile *profile);

#endif
