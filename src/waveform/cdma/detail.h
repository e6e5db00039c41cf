/* A CDMA frame's bl_frame_detail, in which each substream counts as a subcarrier. */
#ifndef BEAMLOOP_WAVEFORM_CDMA_DETAIL_H
#define BEAMLOOP_WAVEFORM_CDMA_DETAIL_H

#include "waveform/cdma/frame.h"

#include <beamloop/rx.h>

/* Straight after the receiver has run on the payload. */
void bl_detail_of_cdma(bl_frame_detail *detail, const bl_cdma_symbols *symbols,
                       const bl_frame *frame);

#endif
