/* Max-SINR, MRC and selection weights. See weights.h. */
#include "array/weights.h"

#include "array/covariance.h"
#include "core/numeric.h"

/* Keeps divisions finite: far below BL_MIN_NOISE, so that it biases nothing. */
static const float tiny = 1e-12f;

/* The least w^H R w against w^H h. Below it, that sum is single precision's rounding. */
static const float min_noise_share = 1e-6f;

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

/*
 * Scales to w^H h = 1, and predicts the SINR. Every rule makes w^H h real, and unless
 * ignores_correlation is set, equal to w^H R w. n_fitted counts the degrees of freedom that the
 * weights took from the sample covariance.
 */
static void normalise(bl_estimator *e, bool ignores_correlation, float n_fitted)
{
    const bl_kernels *kernels = e->kernels;
    const int m = e->m, n = e->n;
    float *gain = e->vectors[0], *noise = gain, *reciprocal = e->rows[0];
    kernels->combine(gain, e->weights, e->channel, m, n);
    if (ignores_correlation) {
        noise = e->vectors[1];
        kernels->multiply(e->vectors[2], e->covariance, e->weights, m, n);
        kernels->combine(noise, e->weights, e->vectors[2], m, n);
    }
    /* Weights fitted to a sample covariance do better on that sample than on later ones. */
    for (int k = 0; k < n; k++) {
        const float share = BL_MAX(1 - n_fitted / e->n_snapshots[k], BL_MIN_SAMPLE_SHARE);
        const float usable = e->used[k] * (gain[k] > tiny ? 1.0f : 0.0f);
        reciprocal[k] = usable / BL_MAX(gain[k], tiny);
        e->sinr[k] = usable * gain[k] *
                     (gain[k] / BL_MAX(noise[k], min_noise_share * gain[k] + tiny)) * share * share;
    }
    kernels->scale_rows(e->weights, e->weights, reciprocal, 2 * m, n);
}

static void solve_diversity(bl_estimator *e, bl_diversity diversity)
{
    const int n = e->n;
    for (int a = 0; a < e->m; a++) {
        const float *restrict noise = bl_estimator_noise_row(e, a);
        float *restrict precision = e->vectors[0] + a * n;
        for (int k = 0; k < n; k++)
            precision[k] = 1 / (noise[k] + tiny);
    }
    bl_diversity_weights(e->kernels, e->weights, e->channel, e->vectors[0], diversity, e->m, n);
}

void bl_weights_mrc(bl_estimator *e)
{
    solve_diversity(e, BL_DIVERSITY_MRC);
    normalise(e, !e->white, 0);
}

void bl_weights_select(bl_estimator *e)
{
    solve_diversity(e, BL_DIVERSITY_SWITCH);
    normalise(e, false, 0);
}

void bl_weights_max_sinr(bl_estimator *e)
{
    /* With a diagonal R, the two are the same. */
    if (e->white) {
        bl_weights_mrc(e);
        return;
    }
    e->kernels->solve(e->weights, e->factor, e->channel, e->m, e->n);
    normalise(e, false, (float)e->m - 1);
}

void bl_weights_adopt(bl_estimator *e)
{
    normalise(e, true, e->white ? 0 : (float)e->m - 1);
}
