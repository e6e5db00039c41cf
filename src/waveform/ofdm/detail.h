/* An OFDM frame's bl_frame_detail: its channel estimate, weights, SINRs and equalised symbols. */
#ifndef BEAMLOOP_WAVEFORM_OFDM_DETAIL_H
#define BEAMLOOP_WAVEFORM_OFDM_DETAIL_H

#include "waveform/ofdm/demodulator_dense.h"

/* Each straight after its receiver has run on the payload. */
void bl_detail_of_ofdm(bl_frame_detail *detail, const bl_demodulator *demodulator);
void bl_detail_of_dense(bl_frame_detail *detail, bl_dense *dense, int n_symbols);

#endif
