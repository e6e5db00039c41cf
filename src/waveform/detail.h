/* Room for one frame's bl_frame_detail, and how each kind of receiver fills it. */
#ifndef BEAMLOOP_WAVEFORM_DETAIL_H
#define BEAMLOOP_WAVEFORM_DETAIL_H

#include "waveform/cdma/frame.h"
#include "waveform/ofdm/demodulator_dense.h"

void bl_detail_init(bl_frame_detail *detail, bl_arena *arena, int n_antennas, size_t max_cells);

/* Each straight after its receiver has run on the payload. */
void bl_detail_of_ofdm(bl_frame_detail *detail, const bl_demodulator *demodulator);
void bl_detail_of_dense(bl_frame_detail *detail, bl_dense *dense, int n_symbols);
void bl_detail_of_cdma(bl_frame_detail *detail, const bl_cdma_symbols *symbols,
                       const bl_frame *frame);

#endif
