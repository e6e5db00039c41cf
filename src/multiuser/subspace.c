/* Blind and group-blind subspace detectors. subspace.h has the formulas and their source. */
#include "multiuser/subspace.h"

#include "core/numeric.h"

#include <string.h>

/*
 * Eigenvalues 60 dB below the largest are near the rounding of single precision, and count as that.
 */
static const double eigenvalue_range = 1e-6;

/*
 * AIC and MDL take logarithms of eigenvalues, which need more snapshots than dimensions to stay
 * above 0. With fewer, bl_eigen_rank decides. The margin of a quarter is empirical.
 */
static const double min_snapshots_per_dimension = 1.25;

/*
 * The decorrelator divides by an eigenvalue less the noise, which is kept above this share of the
 * noise. Empirical: it limits the gain of a column that holds only noise.
 */
static const float min_noise_share = 0.1f;

/*
 * Clipped signatures can depend on each other, or outnumber the rank, so their unit Gram matrix is
 * loaded. Empirical: less gives deeper nulls, and raises the noise more.
 */
static const float group_loading = 1e-4f;

/* Against the user's power. Empirical: the weights would otherwise null the user for its drift. */
static const float mismatch_loading = 0.3f;

void bl_subspace_init(bl_subspace *s, bl_arena *arena, int n)
{
    *s = (bl_subspace){.n = n,
                       .vectors = BL_NEW(arena, bl_cf32, (size_t)n * n),
                       .values = BL_NEW(arena, float, n)};
    bl_eigen_init(&s->eigen, arena, n);
    for (int i = 0; i < BL_COUNT(s->matrices); i++)
        s->matrices[i] = BL_NEW(arena, bl_cf32, (size_t)n * n);
}

/* Wax and Kailath's criteria: how unequal the remaining eigenvalues are, against the model's size.
 */
static int estimate_rank(const bl_eigen *e, int n_vectors, bl_rank_rule rule)
{
    const double least = eigenvalue_range * e->values[0] + 1e-30,
                 penalty = rule == BL_RANK_AIC ? 1 : log(n_vectors) / 2;
    double sum = 0, log_sum = 0, best_cost = INFINITY;
    int best = 0;
    for (int k = e->n - 1; k >= 0; k--) {
        const double value = BL_MAX(e->values[k], least), n_left = e->n - k;
        sum += value;
        log_sum += log(value);
        const double cost =
            n_vectors * (n_left * log(sum / n_left) - log_sum) + penalty * k * (2 * e->n - k);
        best = cost <= best_cost ? k : best;
        best_cost = BL_MIN(cost, best_cost);
    }
    return best;
}

void bl_subspace_estimate(bl_subspace *s, const bl_cf32 *x, int n_vectors, int rank,
                          bl_rank_rule rule)
{
    const int n = s->n;
    bl_covariance(s->matrices[0], x, n, n_vectors);
    bl_eigen_run(&s->eigen, s->matrices[0], n);

    if (!rank)
        rank = n_vectors > min_snapshots_per_dimension * n
                   ? estimate_rank(&s->eigen, n_vectors, rule)
                   : bl_eigen_rank(&s->eigen, n_vectors, &s->noise);
    s->rank = BL_CLAMP(rank, 1, BL_MAX(n - 1, 1));
    memcpy(s->vectors, s->eigen.vectors, (size_t)s->rank * n * sizeof *s->vectors);
    memcpy(s->values, s->eigen.values, s->rank * sizeof *s->values);
    s->noise = 0;
    for (int k = s->rank; k < n; k++)
        s->noise += s->eigen.values[k] / (float)(n - s->rank);
}

float bl_subspace_signature(bl_subspace *s, const bl_cf32 *basis, int n_columns, bl_cf32 *signature)
{
    bl_cf32 *orthonormal = memcpy(s->matrices[0], basis, (size_t)n_columns * s->n * sizeof *basis);
    const int count = bl_orthonormalise(orthonormal, s->n, n_columns);
    bl_adjoint_product(s->matrices[1], orthonormal, s->vectors, count, s->n, s->rank);
    bl_covariance(s->matrices[2], s->matrices[1], count, s->rank);
    bl_eigen_run(&s->eigen, s->matrices[2], count);
    bl_product(signature, orthonormal, s->eigen.vectors, s->n, count, 1);
    s->loading = 0;
    return 1 - s->eigen.values[0] * (float)s->rank;
}

void bl_subspace_allow_mismatch(bl_subspace *s, const bl_cf32 *signature)
{
    s->loading = mismatch_loading * bl_energy(signature, s->n);
}

/* An eigenvalue, less that much, kept away from 0. */
static float power_of(const bl_subspace *s, int k, float less)
{
    return fmaxf(s->values[k] - less + s->loading,
                 min_noise_share * s->noise + (float)eigenvalue_range * s->values[0] + 1e-20f);
}

void bl_subspace_solve_weights(bl_subspace *s, const bl_cf32 *signature, bool decorrelate,
                               bl_cf32 *weights)
{
    bl_cf32 *mix = s->matrices[0];
    bl_adjoint_product(mix, s->vectors, signature, s->rank, s->n, 1);
    for (int k = 0; k < s->rank; k++)
        mix[k] /= power_of(s, k, decorrelate ? s->noise : 0);
    bl_product(weights, s->vectors, mix, s->n, s->rank, 1);
}

void bl_subspace_solve_group_weights(bl_subspace *s, const bl_cf32 *signatures, int count,
                                     bl_cf32 *weights)
{

    const int rank = s->rank;
    bl_cf32 *a = s->matrices[0], *gram = s->matrices[1], *factor = s->matrices[2],
            *mix = s->matrices[3];
    bl_adjoint_product(a, s->vectors, signatures, rank, s->n, count);
    for (int j = 0; j < count; j++) {
        for (int k = 0; k < rank; k++)
            a[j * rank + k] /= sqrtf(power_of(s, k, 0));
        bl_scale(a + j * rank, 1 / sqrtf(bl_energy(a + j * rank, rank) + 1e-30f), rank);
        mix[j] = j == 0;
    }
    bl_adjoint_product(gram, a, a, count, rank, count);
    bl_factor(factor, gram, group_loading, count);
    bl_solve(factor, mix, count, 1);
    bl_product(gram, a, mix, rank, count, 1);
    for (int k = 0; k < rank; k++)
        gram[k] /= sqrtf(power_of(s, k, 0));
    bl_product(weights, s->vectors, gram, s->n, rank, 1);
}
