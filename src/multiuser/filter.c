/* Normalised LMS and square-root RLS. filter.h has the formulas and their source. */
#include "multiuser/filter.h"

#include "core/numeric.h"
#include "dsp/linalg.h"

#include <string.h>

/*
 * An input 60 dB below the recent ones is silence, on which the filter does not adapt. Empirical:
 * it lies well below any fade that a link survives.
 */
static const float silence_ratio = 1e-6f;

/*
 * The input's power is averaged over 50 symbols. Empirical: longer keeps a faded input from taking
 * large steps, and shorter recovers sooner after a strong user has left.
 */
static const float power_rate = 0.02f;

/* Empirical. Its excess error is about mu / (2 - mu) = 5%, or 0.2 dB; less would converge later. */
static const float lms_step = 0.1f;

/* A memory of 333 symbols, about a block. Empirical: tracking against excess error. */
static const float rls_forgetting = 0.997f;

/*
 * The weight of one input of unit power. Hu's 50 comes with no input scale, and is slow on this
 * one.
 */
static const float rls_delta = 1;

bl_training bl_training_defaults(bool rls)
{
    return (bl_training){
        .rls = rls, .step = lms_step, .forgetting = rls_forgetting, .delta = rls_delta};
}

void bl_filter_init(bl_filter *f, bl_arena *arena, int n, const bl_training *training)
{
    *f = (bl_filter){.training = *training,
                     .n = n,
                     .weights = BL_NEW(arena, bl_cf32, n),
                     .root = BL_NEW(arena, bl_cf32, training->rls ? n * n : 0),
                     .gain = BL_NEW(arena, bl_cf32, n),
                     .work = BL_NEW(arena, bl_cf32, n)};
}

void bl_filter_reset_statistics(bl_filter *f)
{
    f->mean_power = 0;
    for (int i = 0; f->training.rls && i < f->n * f->n; i++)
        f->root[i] = i % (f->n + 1) ? 0 : 1 / sqrtf(f->training.delta);
}

void bl_filter_reset(bl_filter *f, const bl_cf32 *weights)
{
    bl_filter_reset_statistics(f);
    for (int i = 0; i < f->n; i++)
        f->weights[i] = weights ? weights[i] : 0;
}

/* Potter's update of S, where S S^H is the inverse correlation. */
static void update_root(bl_filter *f, const bl_cf32 *x)
{
    const int n = f->n;
    /* Directions that nothing excites would grow without end, so forgetting stops at the start's
     * size. */
    const bool wound_up = bl_energy(f->root, n * n) > (float)n / f->training.delta;
    const float forgetting = wound_up ? 1 : f->training.forgetting;
    bl_adjoint_product(f->work, f->root, x, n, n, 1);
    bl_product(f->gain, f->root, f->work, n, n, 1);
    const float size = forgetting + bl_energy(f->work, n),
                shrink = 1 / (size + sqrtf(size * forgetting));
    for (int j = 0; j < n; j++)
        bl_add_scaled(f->root + j * n, f->gain, -shrink * conjf(f->work[j]), n);
    bl_scale(f->root, 1 / sqrtf(forgetting), n * n);
    bl_scale(f->gain, 1 / size, n);
}

bool bl_filter_set_gain(bl_filter *f, const bl_cf32 *x)
{
    const bl_training *t = &f->training;
    const float power = bl_energy(x, f->n);
    if (!(power > silence_ratio * f->mean_power) || !isnormal(power))
        return false;
    f->mean_power += (f->mean_power > 0 ? power_rate : 1) * (power - f->mean_power);
    if (t->rls) {
        update_root(f, x);
    } else {
        memcpy(f->gain, x, f->n * sizeof *x);
        bl_scale(f->gain,
                 t->fixed_step ? fminf(t->fixed_step, 1 / power)
                               : t->step / fmaxf(power, f->mean_power),
                 f->n);
    }
    return true;
}

void bl_filter_correct(bl_filter *f, bl_cf32 error)
{
    bl_add_scaled(f->weights, f->gain, conjf(error), f->n);
}

void bl_filter_adapt(bl_filter *f, const bl_cf32 *x, bl_cf32 wanted)
{
    if (!bl_filter_set_gain(f, x))
        return;
    for (int pass = 0; pass <= f->training.n_repeats; pass++)
        bl_filter_correct(f, wanted - bl_inner(f->weights, x, f->n));
}
