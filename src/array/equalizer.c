/* The table of combiners, which is the only place that chooses one. See equalizer.h. */
#include "array/equalizer.h"

#include "array/first_stage.h"
#include "array/gsc.h"
#include "array/gsc_combiner.h"
#include "array/weights.h"
#include "core/error.h"
#include "core/numeric.h"

#include <beamloop/profile.h>

/* A row for each bl_combiner_kind: the kind, its name in settings, and its bl_combiner_rule. */
// clang-format off
#define COMBINERS(ROW)                                                                        \
    ROW(BL_COMBINER_MAX_SINR, "max-sinr", .solve = bl_weights_max_sinr,                       \
        .first_stage = &bl_whitening_stage, .nulls_interference = true,                       \
        .parts_streams = true)                                                             \
    ROW(BL_COMBINER_MRC, "mrc", .solve = bl_weights_mrc, .first_stage = &bl_identity_stage)   \
    ROW(BL_COMBINER_SELECT, "select", .solve = bl_weights_select,                             \
        .first_stage = &bl_identity_stage, .diversity = BL_DIVERSITY_SWITCH)                  \
    ROW(BL_COMBINER_GSC, "gsc", .fit = bl_gsc_combiner_fit, .first_stage = &bl_gsc_stage,     \
        .check_array = bl_gsc_check, .gives_bearings = true, .nulls_interference = true)
// clang-format on

#define NAME(kind, name, ...) [kind] = (name),
#define RULE(kind, name, ...) [kind] = {__VA_ARGS__},
const char *const bl_combiner_names[BL_COMBINER_COUNT + 1] = {COMBINERS(NAME)};
static const bl_combiner_rule rules[] = {COMBINERS(RULE)};
_Static_assert(BL_COUNT(rules) == BL_COMBINER_COUNT, "each combiner needs a row");

/*
 * The mean of SINR / (1 + SINR) above which BL_SMOOTH_IF_NOISY skips the smoothing. It is 10.6 dB
 * in every bin. Empirical: lower saves time on more headers, and risks losing them.
 */
static const float clean_signal_share = 0.92f;

const bl_combiner_rule *bl_combiner_rule_of(bl_combiner_kind kind)
{
    return (unsigned)kind < BL_COMBINER_COUNT ? &rules[kind] : NULL;
}

bool bl_array_check(const bl_array *array, bl_combiner_kind kind, int n_antennas, bl_error *error)
{
    const bl_combiner_rule *rule = bl_combiner_rule_of(kind);
    if (!rule)
        return bl_fail(error, "unknown combiner");
    return !rule->check_array || rule->check_array(array, n_antennas, error);
}

void bl_equalizer_init(bl_equalizer *q, bl_arena *arena, bl_combiner_kind kind,
                       const bl_equalizer_config *c)
{
    const bl_combiner_rule *rule = &rules[kind];
    *q = (bl_equalizer){.kernels = bl_kernels_get(),
                        .rule = rule,
                        .config = *c,
                        .n_branches = c->m,
                        .diversity = rule->diversity};
    if ((c->fading || rule->fit) && rule->first_stage->init)
        rule->first_stage->init(q, arena);
    if (c->fading && !q->residuals)
        q->residuals = BL_NEW(arena, float, (size_t)c->max_snapshots * 2 * c->m * c->n);
}

static bool is_clean(const bl_estimator *e)
{
    float shares[BL_MAX_FFT];
    for (int k = 0; k < e->n; k++)
        shares[k] = e->sinr[k] / (1 + e->sinr[k]);
    return e->kernels->dot_rows(shares, e->used, e->n) > clean_signal_share * e->n_used;
}

static void fit(bl_equalizer *q, bl_estimator *e, const bl_training_block *block)
{
    if (q->rule->fit) {
        q->rule->fit(q, e, block);
        return;
    }
    bl_estimator_fit_unsmoothed(e, block->y, block->sent, block->n_symbols, block->min_snapshots);
    if (block->smoothing != BL_SMOOTH_ALWAYS) {
        q->rule->solve(e);
        if (block->smoothing == BL_SMOOTH_NEVER || is_clean(e))
            return;
    }
    bl_estimator_smooth_channel(e);
    q->rule->solve(e);
}

void bl_equalizer_fit(bl_equalizer *q, bl_estimator *e, const bl_training_block *block)
{
    fit(q, e, block);
    if (q->revise)
        q->revise(q->revise_context, e);
}

void bl_equalizer_fit_first_stage(bl_equalizer *q, const bl_pilot_block *pilots)
{
    if (q->rule->first_stage->fit)
        q->rule->first_stage->fit(q, pilots);
}
