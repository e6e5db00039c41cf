/* Antennas as they are, or whitened. See first_stage.h. */
#include "array/first_stage.h"

#include "array/covariance.h"

#include <string.h>

static void copy_antennas(const bl_equalizer *q, float *branches, const float *y)
{
    memcpy(branches, y, 2 * q->config.m * q->config.n * sizeof *y);
}

const bl_first_stage bl_identity_stage = {.apply = copy_antennas};

/* The state is two matrices: L, and work space. One antenna has nothing to whiten. */
static void init_whitening(bl_equalizer *q, bl_arena *arena)
{
    const int m = q->config.m;
    q->state = m > 1 ? BL_NEW(arena, float, 2 * m * m * q->config.n) : NULL;
}

static void fit_whitening(bl_equalizer *q, const bl_pilot_block *p)
{
    const int m = q->config.m, n = q->config.n;
    float *factor = q->state;
    if (!factor)
        return;
    bl_average_covariance(q->kernels, factor, factor + m * m * n, q->residuals, p->n_residuals,
                          p->used, bl_half_width_for(BL_SNAPSHOTS_PER_ELEMENT * m, p->n_residuals),
                          m, n);
    q->kernels->cholesky(factor, factor, BL_DIAGONAL_LOADING, BL_MIN_NOISE, m, n);
}

static void whiten(const bl_equalizer *q, float *branches, const float *y)
{
    if (q->state)
        q->kernels->whiten(branches, q->state, y, q->config.m, q->config.n);
    else
        copy_antennas(q, branches, y);
}

const bl_first_stage bl_whitening_stage = {
    .init = init_whitening, .fit = fit_whitening, .apply = whiten};
