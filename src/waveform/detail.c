#include "waveform/detail.h"

void bl_detail_init(bl_frame_detail *x, bl_arena *arena, int m, size_t max_cells)
{
    *x = (bl_frame_detail){.n_antennas = m,
                           .subcarriers = BL_NEW(arena, int, BL_MAX_FFT),
                           .data = BL_NEW(arena, uint8_t, BL_MAX_FFT),
                           .sinr = BL_NEW(arena, float, BL_MAX_FFT),
                           .antenna_sinr = BL_NEW(arena, float, BL_MAX_FFT),
                           .channel = BL_NEW(arena, bl_cf32, BL_MAX_FFT * m),
                           .weights = BL_NEW(arena, bl_cf32, BL_MAX_FFT * m),
                           .symbols = BL_NEW(arena, bl_cf32, max_cells)};
}
