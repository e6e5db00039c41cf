#include "array/fading_equalizer.h"

#include "array/covariance.h"
#include "core/numeric.h"

#include <string.h>

enum {
    SNAPSHOTS_PER_ANTENNA = 32,
    BEARING_HALF_WIDTH = 4,
    SAMPLED_CELLS = 1000,
    UNWANTED_CELLS = 1600,
    MIN_UNWANTED = 8
};

static bool whitens(const bl_fading_equalizer_config *c)
{
    return c->combiner == BL_COMBINER_MAX_SINR && c->m > 1;
}

void bl_fading_equalizer_init(bl_fading_equalizer *f, bl_arena *arena,
                              const bl_fading_equalizer_config *c)
{
    const bool gsc = c->combiner == BL_COMBINER_GSC;
    const int n = c->n, size = 2 * c->m * n, n_matrix = whitens(c) ? c->m * c->m * n : 0;
    *f = (bl_fading_equalizer){.kernels = bl_kernels_get(),
                               .config = *c,
                               .raw = BL_NEW(arena, float, (size_t)c->max_pilots *size),
                               .wanted = BL_NEW(arena, float, gsc ? c->max_pilots *size : 0),
                               .used = BL_NEW(arena, float, n),
                               .inner = BL_NEW(arena, float, n),
                               .factor = BL_NEW(arena, float, n_matrix),
                               .work = BL_NEW(arena, float, n_matrix),
                               .branches = BL_NEW(arena, float, size),
                               .channel = BL_NEW(arena, float, size),
                               .weights = BL_NEW(arena, float, size),
                               .precision = BL_NEW(arena, float, size),
                               .gain = BL_NEW(arena, float, 2 * n)};
    if (gsc)
        bl_gsc_init(&f->beams, arena, c->array, n, c->max_pilots);
    f->unwanted = gsc ? f->beams.unwanted : BL_NEW(arena, float, (size_t)c->max_pilots *size);
    bl_channel_interp_init(&f->fading, arena, gsc ? f->beams.n_subarrays : c->m, n, c->max_pilots,
                           c->index);
}

static void mark_bins(bl_fading_equalizer *f, const float *sent)
{
    const int n = f->config.n;
    f->kernels->norm(f->used, sent, 1, n);
    for (int k = 0; k < n; k++)
        f->used[k] = f->used[k] > 0.5f ? 1 : 0;
    for (int k = 1; k < n - 1; k++)
        f->inner[k] = f->used[k - 1] * f->used[k] * f->used[k + 1];
}

/*
 * Once the pilots are divided out, the channel is smooth across the bins and all else is not. So a
 * second difference removes the user, however fast it fades, without any estimate of it.
 */
static void block_user(const bl_fading_equalizer *f, float *unwanted, const float *raw,
                       int n_planes)
{
    static const float taps[] = {-0.81649658f, 0.40824829f}; /* -2 and 1, at unit energy */
    const int n_rows = 2 * n_planes;
    f->kernels->smooth(unwanted, raw, taps, 1, n_rows, f->config.n);
    f->kernels->scale_rows(unwanted, unwanted, f->inner, n_rows, f->config.n);
}

/* Bearings need only so many cells, from pilot symbols this far apart. */
static int sampling_stride(const bl_fading_equalizer *f, int n_pilots)
{
    return BL_MAX(n_pilots * f->config.n / SAMPLED_CELLS, 1);
}

/* Snapshots of noise can be added up without changing their mean covariance, to save work. */
static int n_unwanted(const bl_fading_equalizer_config *c, int n_pilots)
{
    return BL_MIN(n_pilots, BL_MAX(UNWANTED_CELLS / c->n, MIN_UNWANTED));
}

static float best_antenna_sinr(const bl_fading_equalizer *f, int n_pilots)
{
    const int m = f->config.m, n = f->config.n, size = 2 * m * n;
    const int count = n_unwanted(&f->config, n_pilots);
    float best = 1e-4f;
    for (int a = 0; a < m; a++) {
        float all = 0, noise = 1e-20f;
        for (int i = 0; i < count; i++) {
            const float *unwanted = f->unwanted + i * size + 2 * a * n;
            f->kernels->norm(f->gain, f->raw + i * n_pilots / count * size + 2 * a * n, 1, n);
            all += f->kernels->dot_rows(f->gain, f->inner, n);
            noise += f->kernels->dot_rows(unwanted, unwanted, 2 * n);
        }
        best = fmaxf(best, all / noise - 1);
    }
    return best;
}

static void form_beams(bl_fading_equalizer *f, int n_pilots)
{
    const int m = f->config.m, n = f->config.n, size = 2 * m * n;
    float taps[BEARING_HALF_WIDTH + 1], sum = -1;
    bl_smoothing_taps(taps, BEARING_HALF_WIDTH);
    for (int t = 0; t <= BEARING_HALF_WIDTH; t++)
        sum += 2 * taps[t];
    for (int t = 0; t <= BEARING_HALF_WIDTH; t++)
        taps[t] /= sum;
    int n_wanted = 0;
    for (int p = 0; p < n_pilots; p += sampling_stride(f, n_pilots))
        f->kernels->smooth(f->wanted + n_wanted++ * size, f->raw + p * size, taps,
                           BEARING_HALF_WIDTH, 2 * m, n);
    bl_gsc_form(&f->beams, f->wanted, n_wanted, n_unwanted(&f->config, n_pilots), f->inner);
}

static void fit_first_stage(bl_fading_equalizer *f, int n_pilots)
{
    const int m = f->config.m, n = f->config.n;
    if (f->config.combiner == BL_COMBINER_GSC) {
        form_beams(f, n_pilots);
    } else if (whitens(&f->config)) {
        const int count = n_unwanted(&f->config, n_pilots);
        bl_average_covariance(f->kernels, f->factor, f->work, f->unwanted, count, f->inner,
                              bl_half_width_for(SNAPSHOTS_PER_ANTENNA * m, count), m, n);
        f->kernels->cholesky(f->factor, f->factor, 1e-6f, 2e-7f, m, n);
    }
}

static void first_stage(const bl_fading_equalizer *f, float *branches, const float *y)
{
    const bl_fading_equalizer_config *c = &f->config;
    if (c->combiner == BL_COMBINER_GSC)
        bl_gsc_apply(&f->beams, branches, y);
    else if (whitens(c))
        f->kernels->whiten(branches, f->factor, y, c->m, c->n);
    else
        memcpy(branches, y, 2 * c->m * c->n * sizeof *y);
}

void bl_fading_equalizer_take(bl_fading_equalizer *f, const float *y, const float *sent, int pilot,
                              int n_pilots)
{
    const int m = f->config.m, n = f->config.n, size = 2 * m * n;
    const int count = n_unwanted(&f->config, n_pilots);
    float *raw = f->raw + pilot * size, *sum = f->unwanted + pilot % count * size;
    if (!pilot)
        mark_bins(f, sent);
    for (int at = 0; at < size; at += 2 * n)
        f->kernels->combine(raw + at, sent, y + at, 1, n);
    block_user(f, f->branches, raw, m);
    f->kernels->scale_add(sum, f->branches, sqrtf((float)count / (float)n_pilots),
                          pilot < count ? NULL : sum, size);
}

void bl_fading_equalizer_fit(bl_fading_equalizer *f, const int *slots, int n_pilots,
                             double expected_turns)
{
    bl_channel_interp *fading = &f->fading;
    const int n = f->config.n, size = 2 * fading->n_branches * n;
    f->antenna_sinr = best_antenna_sinr(f, n_pilots);
    fit_first_stage(f, n_pilots);

    fading->n_pilots = n_pilots;
    memcpy(fading->slots, slots, n_pilots * sizeof *slots);
    for (int p = 0; p < n_pilots; p++) {
        first_stage(f, fading->pilots + p * size, f->raw + p * 2 * f->config.m * n);
        block_user(f, fading->noises + p * size, fading->pilots + p * size, fading->n_branches);
    }
    bl_channel_interp_measure(fading, f->used, f->inner, expected_turns);
    if (!f->config.differential)
        bl_channel_interp_smooth(fading);
}

void bl_fading_equalizer_apply(bl_fading_equalizer *f, int slot, const float *y, float phase,
                               float slope, float *symbol, float *sinr)
{
    const bl_kernels *kernels = f->kernels;
    const bl_fading_equalizer_config *c = &f->config;
    const bl_channel_interp *fading = &f->fading;
    const int n = c->n, n_branches = fading->n_branches, size = 2 * n_branches * n;
    const int before = bl_channel_interp_pilot_before(fading, slot);
    if (!c->differential)
        bl_channel_interp_channel(fading, slot, f->channel);
    else
        memcpy(f->channel,
               fading->slots[before] == slot - 1 ? fading->pilots + before * size : f->branches,
               size * sizeof(float));

    first_stage(f, f->branches, y);
    phase = (float)bl_wrap_turns(phase + fading->turns_per_slot * slot);
    slope += fading->slope;
    kernels->turn(f->branches, f->branches, -phase - slope * c->index[0], -slope, n_branches, n);

    const bl_diversity diversity = c->combiner == BL_COMBINER_SELECT ? BL_DIVERSITY_SWITCH
                                   : c->combiner == BL_COMBINER_GSC  ? c->array->diversity
                                                                     : BL_DIVERSITY_MRC;
    bl_channel_interp_precision(fading, slot, f->precision);
    bl_diversity_weights(kernels, f->weights, f->channel, f->precision, diversity, n_branches, n);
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
        first_stage(f, f->branches, f->channel);
        f->kernels->combine(plane, f->branches, f->weights, f->fading.n_branches, n);
        f->kernels->scale_rows(plane, plane, f->gain, 2, n);
    }
    return vector;
}
