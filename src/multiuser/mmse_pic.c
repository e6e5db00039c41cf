/* Hu's MMSE/PIC, as printed and repaired. mmse_pic.h has the formulas and their source. */
#include "multiuser/mmse_pic.h"

#include "dsp/linalg.h"
#include "multiuser/block.h"

#include <string.h>

/* The channels' step starts as a running mean's, and ends with a memory of 100 symbols. */
static const float first_step_symbols = 4, least_step = 0.01f;

/* Weights 60 dB above those for an input of unit power have diverged, and would soon overflow. */
static const float max_weight_energy = 1e6f;

void bl_mmse_pic_init(bl_mmse_pic *p, bl_arena *arena, bl_cancellation form, int n, int max_users,
                      int n_detected, const bl_training *training)
{
    *p = (bl_mmse_pic){.form = form,
                       .n = n,
                       .n_detected = n_detected,
                       .filters = BL_NEW(arena, bl_filter, n_detected),
                       .symbols = BL_NEW(arena, bl_cf32, max_users),
                       .channels = BL_NEW(arena, bl_cf32, max_users * n),
                       .cleaned = BL_NEW(arena, bl_cf32, n),
                       .outputs = BL_NEW(arena, bl_cf32, n_detected),
                       .known = BL_NEW(arena, bl_cf32, n_detected),
                       .adapts = BL_NEW(arena, bool, n_detected)};
    for (int k = 0; !arena->failed && k < n_detected; k++)
        bl_filter_init(&p->filters[k], arena, n, training);
}

void bl_mmse_pic_reset(bl_mmse_pic *p, int n_users)
{
    p->n_users = n_users;
    p->n_tracked = 0;
    p->overflowed = false;
    p->convergence = (bl_convergence){0};
    memset(p->channels, 0, n_users * p->n * sizeof *p->channels);
    for (int k = 0; k < p->n_detected; k++)
        bl_filter_reset(&p->filters[k], NULL);
}

/* z without every user but `kept`, which may be -1. */
static const bl_cf32 *cancel(bl_mmse_pic *p, const bl_cf32 *z, int kept)
{
    memcpy(p->cleaned, z, p->n * sizeof *z);
    for (int j = 0; j < p->n_users; j++)
        if (j != kept && p->symbols[j] != 0)
            bl_add_scaled(p->cleaned,
                          p->form == BL_CANCEL_PRINTED ? p->filters[j].weights
                                                       : p->channels + j * p->n,
                          -p->symbols[j], p->n);
    return p->cleaned;
}

void bl_mmse_pic_track(bl_mmse_pic *p, const bl_cf32 *z)
{
    const bl_cf32 *error = cancel(p, z, -1);
    /* With more than four users, the first steps would overshoot. */
    const float step = fminf(fmaxf(least_step, 1 / ((float)p->n_tracked++ + first_step_symbols)),
                             1 / (bl_energy(p->symbols, p->n_users) + 1e-9f));
    for (int j = 0; j < p->n_users; j++)
        bl_add_scaled(p->channels + j * p->n, error, step * conjf(p->symbols[j]), p->n);
}

static void find_outputs(bl_mmse_pic *p, const bl_cf32 *z)
{
    for (int k = 0; k < p->n_detected; k++)
        p->outputs[k] = bl_inner(p->filters[k].weights, cancel(p, z, k), p->n);
}

/* Each pass decides all users at once, on the decisions of the pass before. */
static void decide(bl_mmse_pic *p, const bl_cf32 *z, int bits_per_symbol)
{
    const int n_passes = p->n_detected > 1 ? p->filters->training.n_repeats + 1 : 0;
    const bl_cf32 *known = memcpy(p->known, p->symbols, p->n_detected * sizeof *known);
    for (int pass = 0; pass <= n_passes; pass++) {
        find_outputs(p, z);
        for (int k = 0; k < p->n_detected; k++)
            p->symbols[k] = known[k] != 0 ? known[k] : bl_decide(p->outputs[k], bits_per_symbol);
    }
}

/* Each user's weights enter the others' outputs, so the users take each pass together. */
static void adapt_printed(bl_mmse_pic *p, const bl_cf32 *z)
{
    for (int k = 0; k < p->n_detected; k++)
        p->adapts[k] = bl_filter_set_gain(&p->filters[k], z);
    for (int pass = 0; pass <= p->filters->training.n_repeats && !p->overflowed; pass++) {
        find_outputs(p, z);
        for (int k = 0; k < p->n_detected; k++) {
            if (p->adapts[k])
                bl_filter_correct(&p->filters[k], p->symbols[k] - p->outputs[k]);
            p->overflowed |= !(bl_energy(p->filters[k].weights, p->n) < max_weight_energy);
        }
    }
    for (int k = 0; p->overflowed && k < p->n_detected; k++)
        bl_filter_reset(&p->filters[k], NULL);
}

bl_cf32 bl_mmse_pic_step(bl_mmse_pic *p, const bl_cf32 *z, int bits_per_symbol)
{
    const bl_cf32 known = p->symbols[0];
    decide(p, z, bits_per_symbol);
    const bl_cf32 output = p->outputs[0];
    if (p->form == BL_CANCEL_PRINTED) {
        adapt_printed(p, z);
        return output;
    }
    if (known != 0 && bl_convergence_update(&p->convergence, output, known))
        bl_filter_reset(p->filters, NULL);
    if (known == 0 && p->convergence.diverged)
        return output;
    for (int k = 0; k < p->n_detected; k++)
        bl_filter_adapt(&p->filters[k], cancel(p, z, k), p->symbols[k]);
    bl_mmse_pic_track(p, z);
    return output;
}
