/*
 * The MC DS-CDMA front end: a chip-matched filter for each antenna and band, and the paths' delay.
 *
 *   chip[t] = sum_i p[i] x[t N_c + i] exp(-2 pi j (f_band + f_cfo) (t N_c + i))
 *
 * p is the chip pulse and N_c the samples in a chip. The signal is that of format.h. The delay is
 * the centroid of the power delay profile, which comes from correlating known symbols with the
 * user's shape.
 */
#ifndef BEAMLOOP_WAVEFORM_CDMA_DS_FRONT_H
#define BEAMLOOP_WAVEFORM_CDMA_DS_FRONT_H

#include "kernels/kernels.h"
#include "waveform/cdma/ds/format.h"
#include "waveform/cdma/track.h"

typedef struct {
    const bl_kernels *kernels;
    const bl_ds_format *format;
    int m, n_shape, n_filter, reach; /* delays are measured within `reach` samples */
    bl_cf32 *shapes;                 /* the wanted user's, for each substream */
    bl_cf32 *filter, *phases, *output, *mean;
    float *profile;
} bl_ds_front;

void bl_ds_front_init(bl_ds_front *front, bl_arena *arena, const bl_ds_format *format, int m,
                      int user);

/* From now on, delays are measured with that user's code. */
void bl_ds_front_set_user(bl_ds_front *front, int user);

/* Writes the chips of n_symbols, from the first finger of the symbol at sync->start. */
void bl_ds_front_extract(bl_ds_front *front, const bl_samples *samples, const bl_cdma_sync *sync,
                         const bl_cdma_level *level, int n_symbols, bl_cf32 *chips);

/*
 * How late the middle of the paths is, from n_symbols that are known. *strongest gets the strongest
 * path's delay.
 */
double bl_ds_front_delay(bl_ds_front *front, const bl_samples *samples, const bl_cdma_sync *sync,
                         const bl_cdma_level *level, const bl_cf32 *sent, int stride, int n_symbols,
                         int *strongest);

#endif
