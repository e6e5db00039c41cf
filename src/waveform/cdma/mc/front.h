/*
 * The MC-CDMA front end. It corrects the CFO, takes an FFT from the middle of each cyclic prefix,
 * and keeps the chips' subcarriers k_m:
 *
 *   x[m] = N^-1/2 sum_n r[n] exp(-2 pi j (k_m / N + f_cfo) n)
 *
 * multiuser/chips.h has the model of x, and its source.
 */
#ifndef BEAMLOOP_WAVEFORM_CDMA_MC_FRONT_H
#define BEAMLOOP_WAVEFORM_CDMA_MC_FRONT_H

#include "sync/spectrum.h"
#include "waveform/cdma/mc/format.h"
#include "waveform/cdma/track.h"

typedef struct {
    const bl_mc_format *format;
    bl_spectrum spectrum;
    float *plane, *dc_plane;
    bl_cf32 *constant;
} bl_mc_front;

void bl_mc_front_init(bl_mc_front *front, bl_arena *arena, const bl_mc_format *format);

/* Writes one antenna's chips for n_symbols from sync->start, `stride` apart. */
void bl_mc_front_extract(bl_mc_front *front, const bl_samples *samples, int antenna,
                         const bl_cdma_sync *sync, const bl_cdma_level *level, int n_symbols,
                         int stride, bl_cf32 *x);

#endif
