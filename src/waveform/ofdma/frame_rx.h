/*
 * One uplink frame at the base, from samples to subcarriers. Loop timing has put every mobile on
 * one FFT grid, so a single transform of each symbol serves them all (S. Kapoor, D. Marchok and
 * Y.-F. Huang, 1999):  Y[symbol][antenna][k] = g FFT(w x)[k],  with w the folded window, and g the
 * gain that brings the bins to about unit power. Under a strong interferer, x is first whitened in
 * space and time (array/whitening.h), with one filter for the frame.
 */
#ifndef BEAMLOOP_WAVEFORM_OFDMA_FRAME_RX_H
#define BEAMLOOP_WAVEFORM_OFDMA_FRAME_RX_H

#include "array/conditioner.h"
#include "sync/spectrum.h"
#include "waveform/ofdma/layout.h"

typedef struct {
    const bl_layout *layout;
    bl_samples samples; /* the caller puts the frame's n_frame samples here, from index 0 */
    bl_samples seen;    /* what was transformed: those, or their whitened view */
    const bl_whitening *whitening; /* of that view; or NULL */
    bl_spectrum spectrum;
    float *bins; /* a vector over the whole grid for each symbol */
    float gain;  /* that brought them to about unit power */

    bool whitens;
    bl_conditioner conditioner;
    bl_samples with_lead; /* the samples, behind zeros for the filter's history */
    int n_unchecked;      /* frames, since a fit did not pay */
    double checked_energy;
} bl_uplink_frame;

/* Close it even on failure. */
bool bl_uplink_frame_open(bl_uplink_frame *frame, bl_arena *arena, const bl_layout *layout,
                          int n_antennas, bool whitens, bl_error *error);
void bl_uplink_frame_close(bl_uplink_frame *frame);

/* Also sets invalid samples to 0, so call it before anything else reads them. */
void bl_uplink_frame_transform(bl_uplink_frame *frame);

#endif
