/* Room for one frame's bl_frame_detail. Each family of waveforms fills it in its own detail.c. */
#ifndef BEAMLOOP_WAVEFORM_DETAIL_H
#define BEAMLOOP_WAVEFORM_DETAIL_H

#include "core/arena.h"

#include <beamloop/rx.h>

void bl_detail_init(bl_frame_detail *detail, bl_arena *arena, int n_antennas, size_t max_cells);

#endif
