/* The GSC as a row of the table of combiners. See gsc_combiner.h. */
#include "array/gsc_combiner.h"

#include "array/covariance.h"
#include "array/gsc.h"
#include "array/weights.h"
#include "core/numeric.h"

#include <string.h>

/*
 * On a fading channel, the DoA comes from about DOA_CELLS pilot cells, each averaged with
 * DOA_HALF_WIDTH bins on either side. Empirical: more cells cost time, and a wider average lowers
 * the noise but needs a shorter delay spread.
 */
enum { DOA_CELLS = 1000, DOA_HALF_WIDTH = 4 };

typedef struct {
    bl_gsc gsc;
    bl_estimator second_stage; /* static channel */
    float *channels;           /* fading channel: vectors, the smoothed estimates for the DoA */
} two_stage;

static void init(bl_equalizer *q, bl_arena *arena)
{
    const bl_equalizer_config *c = &q->config;
    q->n_branches = c->array->geometry.n_subarrays;
    q->diversity = c->array->diversity;
    two_stage *t = q->state = BL_NEW(arena, two_stage, 1);
    if (!t)
        return;
    bl_gsc_init(&t->gsc, arena, c->array, c->n, c->max_snapshots);
    q->bin_cycles = t->gsc.cycles;
    q->residuals = t->gsc.residuals;
    if (c->fading)
        t->channels = BL_NEW(arena, float, (size_t)c->max_snapshots * 2 * c->m * c->n);
    else
        bl_estimator_init(&t->second_stage, arena, q->n_branches, c->n);
}

static void fit(bl_equalizer *q, const bl_pilot_block *p)
{
    two_stage *t = q->state;
    const int m = q->config.m, n = q->config.n, size = 2 * m * n;
    float taps[DOA_HALF_WIDTH + 1], sum = -1;
    bl_smoothing_taps(taps, DOA_HALF_WIDTH);
    for (int i = 0; i <= DOA_HALF_WIDTH; i++)
        sum += 2 * taps[i];
    for (int i = 0; i <= DOA_HALF_WIDTH; i++)
        taps[i] /= sum;
    const int stride = BL_MAX(p->n_pilots * n / DOA_CELLS, 1);
    int n_channels = 0;
    for (int pilot = 0; pilot < p->n_pilots; pilot += stride)
        q->kernels->smooth(t->channels + n_channels++ * size, p->channels + pilot * size, taps,
                           DOA_HALF_WIDTH, 2 * m, n);
    bl_gsc_form(&t->gsc, t->channels, n_channels, p->n_residuals, p->used);
    q->bearings = t->gsc.bearings;
}

static void apply(const bl_equalizer *q, float *branches, const float *y)
{
    bl_gsc_apply(&((const two_stage *)q->state)->gsc, branches, y);
}

const bl_first_stage bl_gsc_stage = {.init = init, .fit = fit, .apply = apply};

void bl_gsc_combiner_fit(bl_equalizer *q, bl_estimator *e, const bl_training_block *block)
{
    two_stage *t = q->state;
    bl_gsc *gsc = &t->gsc;
    const bl_kernels *kernels = q->kernels;
    const int m = gsc->m, n = gsc->n, size = 2 * gsc->n_elements * n, n_symbols = block->n_symbols;
    const float *y = block->y, *sent = block->sent;

    /* 1. The beams adapt on what the LS channel estimate leaves. */
    bl_estimator_fit_unsmoothed(e, y, sent, n_symbols, block->min_snapshots);
    for (int s = 0; s < n_symbols; s++)
        kernels->add_product(q->residuals + s * 2 * m * n, y + s * 2 * m * n, e->ls_channel,
                             sent + s * 2 * n, -1, false, m, n);
    bl_gsc_form(gsc, e->ls_channel, 1, n_symbols, e->used);
    q->bearings = gsc->bearings;

    /* 2. There are at most half as many beams as antennas, so half the snapshots will do. */
    bl_estimator *second = &t->second_stage;
    float *branches = q->residuals;
    for (int s = 0; s < n_symbols; s++)
        bl_gsc_apply(gsc, branches + s * 2 * q->n_branches * n, y + s * 2 * m * n);
    bl_estimator_fit(second, branches, sent, n_symbols, block->min_snapshots / 2);
    (q->diversity == BL_DIVERSITY_SWITCH ? bl_weights_select : bl_weights_mrc)(second);

    /* 3. The two stages' product. */
    memset(e->weights, 0, 2 * m * n * sizeof(float));
    for (int s = 0; s < q->n_branches; s++)
        kernels->add_product(e->weights + s * size, e->weights + s * size, gsc->weights + s * size,
                             second->weights + 2 * s * n, 1, false, gsc->n_elements, n);
    memcpy(e->sinr, second->sinr, n * sizeof(float));
    e->slope = second->slope;
}
