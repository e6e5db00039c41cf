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

#include "waveform/cdma/decoder.h"

bl_cdma_receiver *bl_ds_receiver_create(bl_arena *arena, const bl_cdma_format *format,
                                        const bl_rx_config *config, int max_symbols);

/* One that takes its symbols from a bl_ds_joint. */
bl_cdma_receiver *bl_ds_joint_receiver_create(bl_arena *arena, const bl_cdma_format *format,
                                              void *joint, int user, int max_symbols);

#endif
