/*
 * The one interface to the array combiners. For each bin, with snapshot y = h s + v, a combiner
 * finds weights w with w^H h = 1, so that w^H y estimates s, and predicts the SINR
 * 1 / (w^H R w), where R is the covariance of the interference and noise v.
 *
 * On a static channel, bl_equalizer_fit sets the weights once for a block of known symbols, and the
 * caller applies them with the `combine` kernel. On a fading one, fading_equalizer.h is the caller.
 */
#ifndef BEAMLOOP_ARRAY_EQUALIZER_H
#define BEAMLOOP_ARRAY_EQUALIZER_H

#include "array/combiner_rule.h"

#include <beamloop/combiner.h>

extern const char *const bl_combiner_names[];

/* NULL if there is no such kind. */
const bl_combiner_rule *bl_combiner_rule_of(bl_combiner_kind kind);

static inline bool bl_combiner_needs_geometry(bl_combiner_kind kind)
{
    return bl_combiner_rule_of(kind)->check_array != NULL;
}

/* Fails unless there is such a combiner, and the array suits it on so many antennas. */
bool bl_array_check(const bl_array *array, bl_combiner_kind kind, int n_antennas, bl_error *error);

/* The kind and the array must have passed bl_array_check. */
void bl_equalizer_init(bl_equalizer *equalizer, bl_arena *arena, bl_combiner_kind kind,
                       const bl_equalizer_config *config);

/* Static channel: leaves the channel, the covariance, `weights` and `sinr` in the estimator. */
void bl_equalizer_fit(bl_equalizer *equalizer, bl_estimator *estimator,
                      const bl_training_block *block);

/* Fading channel: fits the first stage. */
void bl_equalizer_fit_first_stage(bl_equalizer *equalizer, const bl_pilot_block *pilots);

/* Fading channel: passes a vector through the first stage, into n_branches planes. */
static inline void bl_equalizer_branches(const bl_equalizer *equalizer, float *branches,
                                         const float *y)
{
    equalizer->rule->first_stage->apply(equalizer, branches, y);
}

#endif
