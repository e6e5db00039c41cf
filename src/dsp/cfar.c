/* The CFAR threshold. cfar.h has the formula. */
#include "dsp/cfar.h"

#include <math.h>

float bl_cfar_factor(float n_terms, float sigmas)
{
    const float root = 1 - 1 / (9 * n_terms) + sigmas / sqrtf(9 * n_terms);
    return root * root * root;
}
