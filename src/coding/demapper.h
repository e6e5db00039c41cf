/*
 * bl_mapper_demap for a run of symbols. It gives the same LLRs, but deinterleaves and depunctures
 * BL_GATHER_ROWS symbols at a time, since they share one permutation.
 */
#ifndef BEAMLOOP_CODING_DEMAPPER_H
#define BEAMLOOP_CODING_DEMAPPER_H

#include "coding/mapper.h"

typedef struct {
    const bl_kernels *kernels;
    const bl_mapper *mapper;
    int8_t *rows, *work, *spare, *llr;
    int n_held;
} bl_demapper;

void bl_demapper_init(bl_demapper *demapper, bl_arena *arena, int n_bins);

/* The symbols' LLRs go to `llr`, one after another. They are all there after the finish. */
void bl_demapper_start(bl_demapper *demapper, const bl_mapper *mapper, int8_t *llr);
void bl_demapper_add(bl_demapper *demapper, const float *plane, const float *sinr);
void bl_demapper_finish(bl_demapper *demapper);

#endif
