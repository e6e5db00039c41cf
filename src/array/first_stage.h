/*
 * The fading equaliser's first stages that need no geometry. With R = L L^H the covariance of
 * interference and noise, whitening gives the branches L^-1 y. MRC over those is h^H R^-1 y, which
 * is the max-SINR combiner (weights.h), however fast h fades.
 */
#ifndef BEAMLOOP_ARRAY_FIRST_STAGE_H
#define BEAMLOOP_ARRAY_FIRST_STAGE_H

#include "array/combiner_rule.h"

extern const bl_first_stage bl_identity_stage, bl_whitening_stage;

#endif
