/* Room for one frame's bl_frame_detail. Each family of waveforms fills it in its own detail.c. */
#ifndef BEAMLOOP_WAVEFORM_DETAIL_H
#define BEAMLOOP_WAVEFORM_DETAIL_H

#include "array/own_combiner.h"
#include "coding/codec.h"
#include "core/arena.h"

#include <beamloop/rx.h>

void bl_detail_init(bl_frame_detail *detail, bl_arena *arena, int n_antennas, size_t max_cells);

/* Room for the parts that only BL_DETAIL_ALL has. */
void bl_detail_init_rest(bl_frame_detail *detail, bl_arena *arena, size_t max_cells,
                         bool has_antennas);

/*
 * Fills the covariance and the channel's variance of the detail's bin i, and takes its snapshots
 * from the demodulator's scale and whitening to the antennas. Without an estimator the channel is
 * one snapshot, so its error is the interference itself.
 */
void bl_detail_map_bin(bl_frame_detail *detail, int i, const bl_whitened_bins *bins, int bin,
                       const bl_estimator *estimator, double scale);

/* Those of the codec's last decode, if there is room for any. */
void bl_detail_take_llrs(bl_frame_detail *detail, const bl_codec *codec);

/* A copy in one block of memory, which is aligned as malloc's is. */
size_t bl_detail_n_bytes(const bl_frame_detail *detail);
bl_frame_detail *bl_detail_copy(void *block, const bl_frame_detail *detail);

#endif
