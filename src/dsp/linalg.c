/* Complex linear algebra on BLAS and LAPACK. linalg.h has the formulas. */
#include "dsp/linalg.h"

#include "core/numeric.h"
#include "kernels/blas.h"
#include "kernels/kernels.h"

#include <string.h>

/* Of the trace: what single precision leaves of a subtraction, about 4 FLT_EPSILON. */
static const float rounding = 5e-7f;

/*
 * A failed factorisation is tried again with more loading. Five steps of 30 raise it from the
 * rounding level to above the mean eigenvalue.
 */
enum { N_TRIES = 6, LOADING_GROWTH = 30 };

/* A column that keeps less of its energy than this, about FLT_EPSILON, depends on earlier ones. */
static const float dependence_ratio = 1e-7f;

/*
 * The law's edges hold for large n, and a finite matrix strays past them. The margins are
 * empirical: wider ones take noise for a signal less often, and miss more weak signals.
 */
static const double upper_edge_margin = 1.1, lower_edge_margin = 1.3;

static const bl_cf32 one = 1, zero = 0;

bl_cf32 bl_inner(const bl_cf32 *a, const bl_cf32 *b, int n)
{
    return bl_kernels_get()->inner(a, b, n);
}

float bl_energy(const bl_cf32 *x, int n)
{
    return crealf(bl_inner(x, x, n));
}

void bl_add_scaled(bl_cf32 *out, const bl_cf32 *x, bl_cf32 gain, int n)
{
    bl_kernels_get()->add_scaled(out, x, gain, n);
}

void bl_scale(bl_cf32 *x, bl_cf32 gain, int n)
{
    if (cimagf(gain) == 0 && n % BL_ROW_STEP == 0) {
        bl_kernels_get()->scale_add((float *)x, (float *)x, crealf(gain), NULL, 2 * n);
        return;
    }
    for (int i = 0; i < n; i++)
        x[i] *= gain;
}

void bl_product(bl_cf32 *out, const bl_cf32 *a, const bl_cf32 *b, int n_rows, int n_inner,
                int n_columns)
{
    if (n_columns == 1 && n_inner) {
        memset(out, 0, n_rows * sizeof *out);
        for (int j = 0; j < n_inner; j++)
            bl_add_scaled(out, a + j * n_rows, b[j], n_rows);
    } else if (n_rows) {
        cblas_cgemm(CblasColMajor, CblasNoTrans, CblasNoTrans, n_rows, n_columns, n_inner, &one, a,
                    n_rows, b, BL_MAX(n_inner, 1), &zero, out, n_rows);
    }
}

void bl_adjoint_product(bl_cf32 *out, const bl_cf32 *a, const bl_cf32 *b, int n_rows, int n_inner,
                        int n_columns)
{
    if (n_rows == 1 || n_columns == 1)
        for (int j = 0; j < n_columns; j++)
            for (int i = 0; i < n_rows; i++)
                *out++ = bl_inner(a + i * n_inner, b + j * n_inner, n_inner);
    else if (n_rows)
        cblas_cgemm(CblasColMajor, CblasConjTrans, CblasNoTrans, n_rows, n_columns, n_inner, &one,
                    a, n_inner, b, n_inner, &zero, out, n_rows);
}

void bl_covariance(bl_cf32 *r, const bl_cf32 *x, int n, int n_vectors)
{
    cblas_cherk(CblasColMajor, CblasLower, CblasNoTrans, n, n_vectors,
                1 / (float)BL_MAX(n_vectors, 1), x, n, 0, r, n);
    for (int j = 0; j < n; j++)
        for (int i = j + 1; i < n; i++)
            r[i * n + j] = conjf(r[j * n + i]);
}

void bl_add_outer(bl_cf32 *r, const bl_cf32 *x, float gain, int n)
{
    for (int j = 0; j < n; j++)
        bl_add_scaled(r + j * n, x, gain * conjf(x[j]), n);
}

float bl_trace(const bl_cf32 *r, int n)
{
    float sum = 0;
    for (int i = 0; i < n; i++)
        sum += crealf(r[i * (n + 1)]);
    return sum;
}

void bl_factor(bl_cf32 *l, const bl_cf32 *r, float loading, int n)
{

    const float trace = fabsf(bl_trace(r, n));
    loading = fmaxf(loading, rounding * trace / sqrtf((float)n + 1) + 1e-12f);
    for (int attempt = 0; attempt < N_TRIES && isfinite(trace); attempt++) {
        memcpy(l, r, (size_t)n * n * sizeof *l);
        for (int i = 0; i < n; i++)
            l[i * (n + 1)] += loading;
        if (!n || LAPACKE_cpotrf_work(LAPACK_COL_MAJOR, 'L', n, l, n) == 0)
            return;
        loading *= LOADING_GROWTH;
    }
    memset(l, 0, (size_t)n * n * sizeof *l);
    for (int i = 0; i < n; i++)
        l[i * (n + 1)] = 1;
}

void bl_whiten(const bl_cf32 *l, bl_cf32 *b, int n, int n_columns)
{
    if (n)
        cblas_ctrsm(CblasColMajor, CblasLeft, CblasLower, CblasNoTrans, CblasNonUnit, n, n_columns,
                    &one, l, n, b, n);
}

void bl_solve(const bl_cf32 *l, bl_cf32 *b, int n, int n_columns)
{
    bl_whiten(l, b, n, n_columns);
    if (n)
        cblas_ctrsm(CblasColMajor, CblasLeft, CblasLower, CblasConjTrans, CblasNonUnit, n,
                    n_columns, &one, l, n, b, n);
}

int bl_orthonormalise(bl_cf32 *columns, int n, int n_columns)
{
    int count = 0;
    for (int j = 0; j < n_columns && count < n; j++) {
        bl_cf32 *v = memmove(columns + count * n, columns + j * n, n * sizeof *columns);
        const float before = bl_energy(v, n);
        for (int k = 0; k < 2 * count; k++) /* twice, for what rounding leaves */
            bl_add_scaled(v, columns + k % count * n, -bl_inner(columns + k % count * n, v, n), n);
        const float left = bl_energy(v, n);
        if (left > dependence_ratio * before && isnormal(left)) {
            bl_scale(v, 1 / sqrtf(left), n);
            count++;
        }
    }
    return count;
}

/* The sizes that cheevd documents, with room for its blocked reduction. */
static int n_work(int n)
{
    return n * n + 66 * n;
}

static int n_reals(int n)
{
    return 2 * n * n + 5 * n + 1;
}

void bl_eigen_init(bl_eigen *e, bl_arena *arena, int max_n)
{
    *e = (bl_eigen){.integers = BL_NEW(arena, int, 5 * max_n + 3),
                    .work = BL_NEW(arena, bl_cf32, n_work(max_n)),
                    .reals = BL_NEW(arena, float, n_reals(max_n)),
                    .values = BL_NEW(arena, float, max_n),
                    .vectors = BL_NEW(arena, bl_cf32, (size_t)max_n * (max_n + 1))};
}

void bl_eigen_run(bl_eigen *e, const bl_cf32 *r, int n)
{
    /* LAPACK sorts upwards, so it gets the negative. */
    e->n = n;
    for (int i = 0; i < n * n; i++)
        e->vectors[i] = -r[i];
    const bool ok =
        isfinite(bl_energy(r, n * n)) &&
        LAPACKE_cheevd_work(LAPACK_COL_MAJOR, 'V', 'L', n, e->vectors, n, e->values, e->work,
                            n_work(n), e->reals, n_reals(n), e->integers, 5 * n + 3) == 0;
    for (int i = 0; i < n; i++)
        e->values[i] = ok ? fmaxf(-e->values[i], 0) : 0;
    for (int i = 0; !ok && i < n * n; i++)
        e->vectors[i] = i % (n + 1) == 0;
}

int bl_eigen_rank(const bl_eigen *e, int n_vectors, float *noise)
{
    double rest = 0;
    for (int i = 0; i < e->n; i++)
        rest += e->values[i];
    const double least = rounding * rest / sqrt(e->n) + 1e-12;
    for (int rank = 0;; rest -= e->values[rank++]) {
        const int n_left = e->n - rank, n_free = BL_MAX(n_vectors - rank, 1);
        const double mean = BL_MAX(rest / n_left, least);
        /* The upper edge of the Marchenko-Pastur law. */
        const double edge = pow(1 + sqrt((double)n_left / n_free), 2) * upper_edge_margin;
        /* Many equal users would pass for noise. The weakest eigenvalue bounds it from above. */
        const double lower = pow(1 - sqrt((double)n_left / n_free), 2) / lower_edge_margin;
        const double most = n_free > 2 * n_left ? e->values[e->n - 1] / lower : INFINITY;
        if (n_left == 1 || e->values[rank] <= edge * BL_MAX(BL_MIN(mean, most), least)) {
            *noise = (float)(mean * n_vectors / n_free);
            return rank;
        }
    }
}

void bl_flatten_noise(bl_eigen *e, bl_cf32 *r, int n, int n_vectors)
{
    float noise = 0;
    bl_eigen_run(e, r, n);
    const int rank = bl_eigen_rank(e, n_vectors, &noise);
    for (int k = 0; k < rank; k++)
        bl_scale(e->vectors + k * n, sqrtf(fmaxf(e->values[k] - noise, 0) * (float)rank), n);
    bl_covariance(r, e->vectors, n, rank);
    for (int i = 0; i < n; i++)
        r[i * (n + 1)] += noise;
}
