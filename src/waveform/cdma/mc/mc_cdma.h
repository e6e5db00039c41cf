/* The mc-cdma waveform. format.h has the signal. */
#ifndef BEAMLOOP_WAVEFORM_CDMA_MC_MC_CDMA_H
#define BEAMLOOP_WAVEFORM_CDMA_MC_MC_CDMA_H

#include "waveform/cdma/mc/format.h"

extern const bl_waveform bl_mc_cdma;

#endif
