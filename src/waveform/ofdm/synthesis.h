/*
 * OFDM symbols, from their cells X to samples, by the inverse FFT:
 *
 *   x[i] = gain / sqrt(n_used) * sum over k of X[k] exp(2 pi j k i / n_fft),  -n_prefix <= i <
 * n_fft
 */
#ifndef BEAMLOOP_WAVEFORM_OFDM_SYNTHESIS_H
#define BEAMLOOP_WAVEFORM_OFDM_SYNTHESIS_H

#include "waveform/ofdm/format.h"

typedef struct {
    bl_fft *fft;
    bl_cf32 *bins, *time;
} bl_synthesis;

void bl_synthesis_init(bl_synthesis *synthesis, bl_arena *arena, const bl_format *format);

/* Writes a symbol and its prefix into their place in the frame, at unit mean power times gain^2. */
void bl_format_synthesise(const bl_format *format, bl_synthesis *synthesis, const float *plane,
                          int slot, float gain, bl_cf32 *frame);

/* Fills format->preamble.samples. stf_tones has a bin for each sample of a period. */
void bl_synthesise_preamble(bl_format *format, bl_arena *arena, const bl_cf32 *stf_tones);

#endif
