/*
 * One uplink frame at the base, from samples to subcarriers. Loop timing has put every mobile on
 * one FFT grid, so a single transform of each symbol serves them all (S. Kapoor, D. Marchok and
 * Y.-F. Huang, 1999):  Y[symbol][antenna][k] = g FFT(w x)[k],  with w the folded window, and g the
 * gain that brings the bins to about unit power.
 */
#ifndef BEAMLOOP_WAVEFORM_OFDMA_FRAME_RX_H
#define BEAMLOOP_WAVEFORM_OFDMA_FRAME_RX_H

#include "sync/spectrum.h"
#include "waveform/ofdma/layout.h"

typedef struct {
    const bl_layout *layout;
    bl_samples samples; /* the caller puts the frame's n_frame samples here, from index 0 */
    bl_spectrum spectrum;
    float *bins; /* a vector over the whole grid for each symbol */
} bl_uplink_frame;

void bl_uplink_frame_init(bl_uplink_frame *frame, bl_arena *arena, const bl_layout *layout,
                          int n_antennas);

/* Also sets invalid samples to 0, so call it before anything else reads them. */
void bl_uplink_frame_transform(bl_uplink_frame *frame);

#endif
