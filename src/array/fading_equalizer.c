/* The two stages on a fading channel. See fading_equalizer.h. */
#include "array/fading_equalizer.h"

#include "array/covariance.h"
#include "array/weights.h"
#include "core/numeric.h"

#include <string.h>

/* The least SINR that is reported for one antenna, -40 dB, so that its decibels are finite. */
static const float min_antenna_sinr = 1e-4f;

/*
 * The first stage learns from RESIDUAL_CELLS cells of interference and noise, in at least
 * MIN_RESIDUALS vectors. Empirical: more steady its weights, at the cost of outer products.
 */
enum { RESIDUAL_CELLS = 1600, MIN_RESIDUALS = 8 };

void bl_fading_equalizer_init(bl_fading_equalizer *f, bl_arena *arena,
                              const bl_fading_equalizer_config *c)
{
    const int n = c->n, size = 2 * c->m * n;
    *f = (bl_fading_equalizer){.kernels = bl_kernels_get(),
                               .config = *c,
                               .ls_channel = BL_NEW(arena, float, (size_t)c->max_pilots *size),
                               .used = BL_NEW(arena, float, n),
                               .inner = BL_NEW(arena, float, n),
                               .branches = BL_NEW(arena, float, size),
                               .channel = BL_NEW(arena, float, size),
                               .weights = BL_NEW(arena, float, size),
                               .precision = BL_NEW(arena, float, size),
                               .gain = BL_NEW(arena, float, 2 * n)};
    bl_equalizer_init(
        &f->combiner, arena, c->combiner,
        &(bl_equalizer_config){
            .array = c->array, .m = c->m, .n = n, .max_snapshots = c->max_pilots, .fading = true});
    bl_channel_interp_init(&f->interp, arena, f->combiner.n_branches, n, c->max_pilots, c->index);
}

static void mark_bins(bl_fading_equalizer *f, const float *sent)
{
    const int n = f->config.n;
    f->kernels->norm(f->used, sent, 1, n);
    for (int k = 0; k < n; k++)
        f->used[k] = f->used[k] > 0.5f ? 1 : 0; /* a pilot has a power of 1 or 0 */
    for (int k = 1; k < n - 1; k++)
        f->inner[k] = f->used[k - 1] * f->used[k] * f->used[k + 1];
}

/*
 * Once the pilots are divided out, the channel is smooth across the bins and all else is not. So a
 * second difference removes the user, however fast it fades, without any estimate of it.
 */
static void remove_user(const bl_fading_equalizer *f, float *residuals, const float *ls_channel,
                        int n_planes)
{
    static const float taps[] = {-0.81649658f, 0.40824829f}; /* -2 and 1, at unit energy */
    const int n_rows = 2 * n_planes;
    f->kernels->smooth(residuals, ls_channel, taps, 1, n_rows, f->config.n);
    f->kernels->scale_rows(residuals, residuals, f->inner, n_rows, f->config.n);
}

/* Snapshots of noise can be added up without changing their mean covariance, to save work. */
static int n_residuals(const bl_fading_equalizer_config *c, int n_pilots)
{
    return BL_MIN(n_pilots, BL_MAX(RESIDUAL_CELLS / c->n, MIN_RESIDUALS));
}

static float best_antenna_sinr(const bl_fading_equalizer *f, int n_pilots)
{
    const int m = f->config.m, n = f->config.n, size = 2 * m * n;
    const int count = n_residuals(&f->config, n_pilots);
    float best = min_antenna_sinr;
    for (int a = 0; a < m; a++) {
        float all = 0, noise = 1e-20f;
        for (int i = 0; i < count; i++) {
            const float *residuals = f->combiner.residuals + i * size + 2 * a * n;
            f->kernels->norm(f->gain, f->ls_channel + i * n_pilots / count * size + 2 * a * n, 1,
                             n);
            all += f->kernels->dot_rows(f->gain, f->inner, n);
            noise += f->kernels->dot_rows(residuals, residuals, 2 * n);
        }
        best = fmaxf(best, all / noise - 1);
    }
    return best;
}

void bl_fading_equalizer_take(bl_fading_equalizer *f, const float *y, const float *sent, int pilot,
                              int n_pilots)
{
    const int m = f->config.m, n = f->config.n, size = 2 * m * n;
    const int count = n_residuals(&f->config, n_pilots);
    float *ls_channel = f->ls_channel + pilot * size,
          *sum = f->combiner.residuals + pilot % count * size;
    if (!pilot)
        mark_bins(f, sent);
    for (int at = 0; at < size; at += 2 * n)
        f->kernels->combine(ls_channel + at, sent, y + at, 1, n);
    remove_user(f, f->branches, ls_channel, m);
    f->kernels->scale_add(sum, f->branches, sqrtf((float)count / (float)n_pilots),
                          pilot < count ? NULL : sum, size);
}

void bl_fading_equalizer_fit(bl_fading_equalizer *f, const int *slots, int n_pilots,
                             double expected_turns)
{
    bl_channel_interp *interp = &f->interp;
    const int n = f->config.n, size = 2 * interp->n_branches * n;
    f->antenna_sinr = best_antenna_sinr(f, n_pilots);
    bl_equalizer_fit_first_stage(&f->combiner,
                                 &(bl_pilot_block){.channels = f->ls_channel,
                                                   .n_pilots = n_pilots,
                                                   .n_residuals = n_residuals(&f->config, n_pilots),
                                                   .used = f->inner});

    interp->n_pilots = n_pilots;
    memcpy(interp->slots, slots, n_pilots * sizeof *slots);
    for (int p = 0; p < n_pilots; p++) {
        bl_equalizer_branches(&f->combiner, interp->pilots + p * size,
                              f->ls_channel + p * 2 * f->config.m * n);
        remove_user(f, interp->noises + p * size, interp->pilots + p * size, interp->n_branches);
    }
    bl_channel_interp_measure(interp, f->used, f->inner, expected_turns);
    if (!f->config.differential)
        bl_channel_interp_smooth(interp);
}

static void turn_back(const bl_fading_equalizer *f, float *out, const float *y, int n_planes,
                      int slot, float phase, float slope)
{
    phase = (float)bl_wrap_turns(phase + f->interp.turns_per_slot * slot);
    slope += f->interp.slope;
    f->kernels->turn(out, y, -phase - slope * f->config.index[0], -slope, n_planes, f->config.n);
}

void bl_fading_equalizer_apply(bl_fading_equalizer *f, int slot, const float *y, float phase,
                               float slope, float *symbol, float *sinr)
{
    const bl_kernels *kernels = f->kernels;
    const bl_fading_equalizer_config *c = &f->config;
    const bl_channel_interp *interp = &f->interp;
    const int n = c->n, n_branches = interp->n_branches, size = 2 * n_branches * n;
    const int before = bl_channel_interp_pilot_before(interp, slot);
    if (!c->differential)
        bl_channel_interp_channel(interp, slot, f->channel);
    else
        memcpy(f->channel,
               interp->slots[before] == slot - 1 ? interp->pilots + before * size : f->branches,
               size * sizeof(float));

    bl_equalizer_branches(&f->combiner, f->branches, y);
    turn_back(f, f->branches, f->branches, n_branches, slot, phase, slope);

    bl_channel_interp_precision(interp, slot, f->precision);
    bl_diversity_weights(kernels, f->weights, f->channel, f->precision, f->combiner.diversity,
                         n_branches, n);
    kernels->combine(f->gain, f->weights, f->channel, n_branches, n);
    kernels->combine(symbol, f->weights, f->branches, n_branches, n);
    /* A differential reference brings as much noise again. */
    kernels->scale_add(sinr, f->gain, c->differential ? 0.5f : 1, NULL, n);
    for (int k = 0; k < n; k++)
        f->gain[k] = 1 / (f->gain[k] + 1e-12f);
    kernels->scale_rows(symbol, symbol, f->gain, 2, n);
}

/* Both stages are linear, so their answer to each antenna alone is that antenna's weight. */
const float *bl_fading_equalizer_weights(bl_fading_equalizer *f, float *vector)
{
    const int m = f->config.m, n = f->config.n;
    for (int a = 0; a < m; a++) {
        float *plane = vector + 2 * a * n;
        for (int i = 0; i < 2 * m * n; i++)
            f->channel[i] = i / n == 2 * a ? 1 : 0;
        bl_equalizer_branches(&f->combiner, f->branches, f->channel);
        f->kernels->combine(plane, f->branches, f->weights, f->interp.n_branches, n);
        f->kernels->scale_rows(plane, plane, f->gain, 2, n);
    }
    return vector;
}

void bl_fading_equalizer_covariance(const bl_fading_equalizer *f, float *covariance, float *work)
{
    const int m = f->config.m, count = n_residuals(&f->config, f->interp.n_pilots);
    bl_average_covariance(f->kernels, covariance, work, f->combiner.residuals, count, f->inner,
                          bl_half_width_for(BL_SNAPSHOTS_PER_ELEMENT * m, count), m, f->config.n);
}

void bl_fading_equalizer_turn_back(const bl_fading_equalizer *f, float *out, const float *y,
                                   int slot, float phase, float slope)
{
    turn_back(f, out, y, f->config.m, slot, phase, slope);
}
