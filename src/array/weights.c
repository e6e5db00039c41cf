/* The combiners: each is a rule that turns a channel and a covariance into weights. */
#include "array/estimator.h"

#include "core/numeric.h"

#include <string.h>

const char *const bl_combiner_names[] = {"max-sinr", "mrc", "select", NULL};

static const float tiny = 1e-12f;

static const float *noise_row(const bl_estimator *e, int antenna)
{
    return e->covariance + antenna * (e->m + 1) * e->n;
}

static float antenna_sinr(const bl_estimator *e, int antenna, int k)
{
    const float *h = e->channel + 2 * antenna * e->n;
    return (h[k] * h[k] + h[e->n + k] * h[e->n + k]) / (noise_row(e, antenna)[k] + tiny);
}

static void maximal_ratio(bl_estimator *e)
{
    const int n = e->n;
    float *restrict reciprocal = e->rows[0];
    for (int a = 0; a < e->m; a++) {
        const float *restrict noise = noise_row(e, a);
        for (int k = 0; k < n; k++)
            reciprocal[k] = 1 / (noise[k] + tiny);
        e->kernels->weigh(e->weights + 2 * a * n, e->channel + 2 * a * n, reciprocal, 2, n);
    }
}

static void max_sinr(bl_estimator *e)
{
    if (e->white)
        maximal_ratio(e);
    else
        e->kernels->solve(e->weights, e->factor, e->channel, e->m, e->n);
}

static void select_best(bl_estimator *e)
{
    const int n = e->n;
    memset(e->weights, 0, 2 * e->m * n * sizeof(float));
    for (int k = 0; k < n; k++) {
        int best = 0;
        for (int a = 1; a < e->m; a++)
            if (antenna_sinr(e, a, k) > antenna_sinr(e, best, k))
                best = a;
        for (int at = 2 * best * n + k; at < 2 * (best + 1) * n; at += n)
            e->weights[at] = e->channel[at] / (noise_row(e, best)[k] + tiny);
    }
}

void bl_estimator_weigh(bl_estimator *e, bl_combiner_kind kind)
{
    static void (*const rules[BL_COMBINER_COUNT])(bl_estimator *) = {max_sinr, maximal_ratio,
                                                                     select_best};
    const bl_kernels *kernels = e->kernels;
    const int m = e->m, n = e->n;
    rules[kind](e);

    /* Every rule makes w^H h real. Where w^H R w equals it, it is the SINR too. */
    float *gain = e->vectors[0], *noise = gain, *reciprocal = e->rows[0];
    kernels->combine(gain, e->weights, e->channel, m, n);
    if (!e->white && kind == BL_COMBINER_MRC) {
        noise = e->vectors[1];
        kernels->multiply(e->vectors[2], e->covariance, e->weights, m, n);
        kernels->combine(noise, e->weights, e->vectors[2], m, n);
    }
    /* Weights fitted to a sample covariance do better on that sample than on later ones. */
    const float n_fitted = !e->white && kind == BL_COMBINER_MAX_SINR ? (float)m - 1 : 0;
    for (int k = 0; k < n; k++) {
        const float share = BL_MAX(1 - n_fitted / e->n_snapshots[k], 0.2f);
        const float usable = e->used[k] * (gain[k] > tiny ? 1.0f : 0.0f);
        reciprocal[k] = usable / BL_MAX(gain[k], tiny);
        e->sinr[k] =
            usable * gain[k] * (gain[k] / BL_MAX(noise[k], 1e-6f * gain[k] + tiny)) * share * share;
    }
    kernels->weigh(e->weights, e->weights, reciprocal, 2 * m, n);
}

float bl_estimator_antenna_sinr(const bl_estimator *e)
{
    const int n = e->n;
    float best = 0, *restrict row = e->rows[0];
    for (int a = 0; a < e->m; a++) {
        const float *restrict noise = noise_row(e, a);
        e->kernels->norm(row, e->channel + 2 * a * n, 1, n);
        for (int k = 0; k < n; k++)
            row[k] /= noise[k] + tiny;
        best = fmaxf(best, e->kernels->dot_rows(row, e->used, n) / e->n_used);
    }
    return best;
}
