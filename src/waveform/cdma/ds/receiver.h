/*
 * The MC DS-CDMA receiver, from one frame's samples to equalised symbols. For each block:
 *
 * 1. The front end's matched filters give chips, which are whitened across the antennas if the
 *    detector needs that.
 * 2. A detector of multiuser/ds_detector.h gives the symbols.
 * 3. Residual CFO, gain and phase are corrected, and the decisions update the sync estimate.
 *
 * A block begins with symbols that are known or already decided, which train the detector.
 */
#ifndef BEAMLOOP_WAVEFORM_CDMA_DS_RECEIVER_H
#define BEAMLOOP_WAVEFORM_CDMA_DS_RECEIVER_H

#include "multiuser/ds_detector.h"
#include "waveform/cdma/ds/format.h"
#include "waveform/cdma/ds/front.h"
#include "waveform/cdma/track.h"

typedef struct {
    const bl_ds_format *format;
    bl_ds_front front;
    bl_ds_detector detector;
    bl_periodogram periodogram;
    bl_cf32 *chips, *across, *z, *work;
    bl_cdma_symbols symbols;
    bl_cdma_track track;
} bl_ds_receiver;

void bl_ds_receiver_init(bl_ds_receiver *receiver, bl_arena *arena, const bl_ds_format *format,
                         const bl_rx_config *config, int max_symbols);

/* Finds the symbols from `first` up to `end`, of which all earlier ones are known. */
void bl_ds_receiver_run(bl_ds_receiver *receiver, const bl_samples *samples,
                        const bl_cdma_sync *sync, int first, int end, int bits_per_symbol);

#endif
