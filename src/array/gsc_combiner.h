/*
 * The two-stage combiner: a GSC for each subarray s (gsc.h), then diversity across the beams, with
 * the channel estimated after them. Antenna a of subarray s gets the weight w_gsc[s][a] * w_div[s].
 * Source: Kapoor, Marchok and Huang, 1999, as in weights.h.
 */
#ifndef BEAMLOOP_ARRAY_GSC_COMBINER_H
#define BEAMLOOP_ARRAY_GSC_COMBINER_H

#include "array/combiner_rule.h"

extern const bl_first_stage bl_gsc_stage;

/* Both stages, on a static channel. It takes no notice of block->smoothing. */
void bl_gsc_combiner_fit(bl_equalizer *equalizer, bl_estimator *estimator,
                         const bl_training_block *block);

#endif
