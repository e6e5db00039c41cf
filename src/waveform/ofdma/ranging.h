/*
 * Ranging: the base finds mobiles in the ranging slot, and measures the delay and the carrier
 * offset that set their timing advance and frequency correction. The codes C fill the band, so they
 * resolve single samples of delay, which a mobile's own few subchannels cannot. As in the preamble
 * detector, whitening by the covariance R = L L^H comes before correlation:
 *
 *   profile[d] = | sum over k of L[k]^-1 y[k] conj(C[k]) exp(2 pi j k d / n_fft) |^2
 *
 * A code is present if a gate of that power delay profile passes a CFAR threshold. The delay is the
 * profile's leading edge, and the carrier offset is the phase step between the slot's two parts.
 * The source in layout.h calls for ranging; this detector is the project's own.
 */
#ifndef BEAMLOOP_WAVEFORM_OFDMA_RANGING_H
#define BEAMLOOP_WAVEFORM_OFDMA_RANGING_H

#include "sync/correlator.h"
#include "sync/spectrum.h"
#include "waveform/ofdma/layout.h"

/* What the ranging slot showed of one mobile. */
typedef struct {
    bool found;
    int second_code;
    double delay_samples; /* of its first path: what the timing advance has to take out */
    double cfo_subcarriers;
} bl_ranging_hit;

typedef struct {
    const bl_kernels *kernels;
    const bl_layout *layout;
    int m, n;
    bl_spectrum spectrum;
    bl_correlator correlator;
    int n_frames;
    float *parts[2], *covariance, *factor, *row, *beam, *outputs[2], *profile, *first_profile;
    float noise_floor; /* of a tap of the profile */
} bl_ranging;

void bl_ranging_init(bl_ranging *ranging, bl_arena *arena, const bl_layout *layout, int m);

/* frame starts at index 0 of the samples. */
void bl_ranging_run(bl_ranging *ranging, const bl_samples *frame,
                    bl_ranging_hit newcomers[BL_FIRST_CODES], bl_ranging_hit sounders[BL_SOUNDERS]);

#endif
