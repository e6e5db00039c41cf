/* The combiners: each is a rule that turns a channel and a covariance into weights. */
#include "array/channel_estimator.h"

#include "core/numeric.h"

const char *const bl_combiner_names[] = {"max-sinr", "mrc", "select", "gsc", NULL};

static const float tiny = 1e-12f;

static const float *noise_row(const bl_estimator *e, int antenna)
{
    return e->covariance + antenna * (e->m + 1) * e->n;
}

void bl_diversity_weights(const bl_kernels *kernels, float *weights, const float *gains,
                          const float *precision, bl_diversity diversity, int n_branches, int n)
{
    for (int b = 0; b < n_branches; b++)
        kernels->scale_rows(weights + 2 * b * n, gains + 2 * b * n, precision + b * n, 2, n);
    for (int k = 0; diversity == BL_DIVERSITY_SWITCH && k < n; k++) {
        int best = 0;
        float best_sinr = 0;
        for (int b = 0, at = k; b < n_branches; b++, at += 2 * n) {
            const float sinr = weights[at] * gains[at] + weights[at + n] * gains[at + n];
            best = sinr > best_sinr ? b : best;
            best_sinr = BL_MAX(sinr, best_sinr);
        }
        for (int b = 0, at = k; b < n_branches; b++, at += 2 * n)
            if (b != best)
                weights[at] = weights[at + n] = 0;
    }
}

static void normalise(bl_estimator *e, bl_combiner_kind kind)
{
    const bl_kernels *kernels = e->kernels;
    const int m = e->m, n = e->n;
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
    kernels->scale_rows(e->weights, e->weights, reciprocal, 2 * m, n);
}

void bl_estimator_solve_weights(bl_estimator *e, bl_combiner_kind kind)
{
    const int n = e->n;
    if (kind == BL_COMBINER_MAX_SINR && !e->white) {
        e->kernels->solve(e->weights, e->factor, e->channel, e->m, n);
    } else {
        for (int a = 0; a < e->m; a++) {
            const float *restrict noise = noise_row(e, a);
            float *restrict precision = e->vectors[0] + a * n;
            for (int k = 0; k < n; k++)
                precision[k] = 1 / (noise[k] + tiny);
        }
        bl_diversity_weights(e->kernels, e->weights, e->channel, e->vectors[0],
                             kind == BL_COMBINER_SELECT ? BL_DIVERSITY_SWITCH : BL_DIVERSITY_MRC,
                             e->m, n);
    }
    normalise(e, kind);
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
