/* The mc-ds-cdma waveform, of which mt-cdma is one setting. format.h has the signal. */
#ifndef BEAMLOOP_WAVEFORM_CDMA_DS_DS_CDMA_H
#define BEAMLOOP_WAVEFORM_CDMA_DS_DS_CDMA_H

#include "waveform/cdma/ds/format.h"

extern const bl_waveform bl_ds_cdma;

#endif
