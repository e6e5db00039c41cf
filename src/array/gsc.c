/* Calibration, DoA and beams for each subarray. See gsc.h. */
#include "array/gsc.h"

#include "array/covariance.h"
#include "core/error.h"
#include "core/numeric.h"

#include <string.h>

/*
 * Doppler and long echoes leave up to 1% of the user in the residuals. Loading by that
 * share of its power keeps the canceller from chasing it.
 */
static const float loading_share = 0.01f;
static const float min_loading = 1e-7f; /* single precision's rounding, on input of unit power */

/* Spare constraints go this far from the first bearing. Empirical: wider protects more angle
 * spread, and keeps nulls farther from the user. */
static const double widening_deg[BL_MAX_CONSTRAINTS] = {3, -3, 6, -6};

bool bl_gsc_check(const bl_array *a, int n_antennas, bl_error *error)
{
    const bl_geometry *g = &a->geometry;
    if (g->n_elements < 1 || g->n_elements > BL_MAX_ANTENNAS || g->n_subarrays < 1 ||
        g->n_subarrays > BL_MAX_ANTENNAS)
        return bl_fail(error, "the gsc combiner needs the array's geometry");
    if (!bl_geometry_check_channels(g, n_antennas, error))
        return false;
    if ((unsigned)a->adaptation > BL_ADAPT_RLS || (unsigned)a->diversity > BL_DIVERSITY_SWITCH)
        return bl_fail(error, "unknown adaptation or diversity");
    if (g->n_elements < 2)
        return bl_fail(error, "a beam needs subarrays of two elements or more");
    const int most = BL_MIN(g->n_elements - 1, BL_MAX_CONSTRAINTS);
    return (a->n_constraints >= 0 && a->n_constraints <= most) ||
           bl_fail(error, "a subarray of %d elements takes at most %d constraint(s), not %d",
                   g->n_elements, most, a->n_constraints);
}

void bl_gsc_init(bl_gsc *b, bl_arena *arena, const bl_array *array, int n, int max_snapshots)
{
    const int e = array->geometry.n_elements, m = e * array->geometry.n_subarrays;
    *b = (bl_gsc){.kernels = bl_kernels_get(),
                  .array = array,
                  .m = m,
                  .n = n,
                  .n_elements = e,
                  .n_subarrays = array->geometry.n_subarrays,
                  .cycles = BL_NEW(arena, float, n),
                  .residuals = BL_NEW(arena, float, max_snapshots * 2 * m * n),
                  .weights = BL_NEW(arena, float, 2 * m * n),
                  .correction = BL_NEW(arena, float, 2 * m * n),
                  .masked = BL_NEW(arena, float, 2 * m * n),
                  .own = BL_NEW(arena, float, max_snapshots * 2 * e * n),
                  .covariances = BL_NEW(arena, float, (size_t)m *e *n)};
    for (int i = 0; i < 2; i++) {
        b->matrices[i] = BL_NEW(arena, float, (size_t)e *e *n);
        b->vectors[i] = BL_NEW(arena, float, 2 * m * n);
        b->planes[i] = BL_NEW(arena, float, 2 * n);
    }
    bl_doa_ml_init(&b->doa, arena, &array->geometry);
    bl_canceller_init(&b->canceller, arena, e, n);
}

/* As weights: each channel times the conjugate of its plane is what a perfect chain would give. */
static void prepare_correction(bl_gsc *b, const float *used)
{
    const bl_chains *chains = &b->array->chains;
    for (int a = 0; a < b->m; a++) {
        float *plane = b->correction + 2 * a * b->n;
        const float gain = (float)sqrt(bl_from_db(-chains->gain_db[a]));
        for (int k = 0; k < b->n; k++) {
            plane[k] = gain;
            plane[b->n + k] = 0;
        }
        b->kernels->rotate(plane, plane, b->cycles,
                           (float)bl_wrap_turns(chains->phase_deg[a] / 360),
                           (float)-chains->delay_samples[a], b->n);
    }
    b->kernels->scale_rows(b->masked, b->correction, used, 2 * b->m, b->n);
}

/* One subarray's part of each vector, calibrated, and 0 in the unused bins. */
static void calibrated_subarray(const bl_gsc *b, float *out, const float *y, int n_vectors,
                                int subarray)
{
    const int n = b->n, first = subarray * b->n_elements;
    for (int v = 0; v < n_vectors; v++) {
        for (int a = first; a < first + b->n_elements; a++, out += 2 * n) {
            b->kernels->combine(out, b->masked + 2 * a * n, y + (v * b->m + a) * 2 * n, 1, n);
        }
    }
}

static float *covariance_of(const bl_gsc *b, int subarray)
{
    return b->covariances + subarray * b->n_elements * b->n_elements * b->n;
}

static void add_bins(const bl_gsc *b, double _Complex *sum, const float *matrix,
                     const float *weight)
{
    const int e = b->n_elements, n = b->n;
    for (int i = 0; i < e; i++) {
        for (int j = 0; j <= i; j++) {
            const float re = b->kernels->dot_rows(matrix + (i * e + j) * n, weight, n);
            const float im = i == j ? 0 : b->kernels->dot_rows(matrix + (j * e + i) * n, weight, n);
            sum[i * e + j] += CMPLXF(re, im);
            sum[j * e + i] = conj(sum[i * e + j]);
        }
    }
}

static void accumulate_doa(bl_gsc *b, const float *channels, int n_channels, int subarray,
                           const float *used)
{
    const bl_kernels *kernels = b->kernels;
    const int e = b->n_elements, n = b->n;
    float *factor = b->matrices[0], *sum = b->matrices[1], *sinr = b->planes[1];
    float *h = b->vectors[0], *whitened = b->vectors[1];
    kernels->cholesky(factor, covariance_of(b, subarray), BL_DIAGONAL_LOADING, min_loading, e, n);
    memset(sum, 0, e * e * n * sizeof *sum);
    memset(sinr, 0, n * sizeof *sinr);
    for (int v = 0; v < n_channels; v++) {
        calibrated_subarray(b, h, channels + v * 2 * b->m * n, 1, subarray);
        kernels->solve(whitened, factor, h, e, n);
        kernels->add_outer(sum, whitened, 1, e, n);
        kernels->combine(b->planes[0], h, whitened, e, n);
        kernels->scale_add(sinr, b->planes[0], 1, sinr, n);
    }
    add_bins(b, b->doa.numerator, sum, used);
    kernels->invert(sum, factor, e, n);
    add_bins(b, b->doa.denominator, sum, sinr);
}

static float loading_for(const bl_gsc *b, const float *channels, int n_channels, const float *used)
{
    float energy = 0;
    for (int v = 0; v < n_channels; v++) {
        b->kernels->norm(b->planes[0], channels + v * 2 * b->m * b->n, b->m, b->n);
        energy += b->kernels->dot_rows(b->planes[0], used, b->n);
    }
    const float n_cells = (float)(n_channels * b->m) * b->kernels->dot_rows(used, used, b->n);
    return loading_share * energy / (n_cells + 1e-6f) + min_loading;
}

void bl_gsc_form(bl_gsc *b, const float *channels, int n_channels, int n_residuals,
                 const float *used)
{
    const int e = b->n_elements, n = b->n;
    const int half_width = bl_half_width_for(BL_SNAPSHOTS_PER_ELEMENT * e, n_residuals);
    const float loading = loading_for(b, channels, n_channels, used);
    prepare_correction(b, used);
    bl_doa_ml_clear(&b->doa);
    for (int s = 0; s < b->n_subarrays; s++) {
        float *r = covariance_of(b, s);
        calibrated_subarray(b, b->own, b->residuals, n_residuals, s);
        bl_average_covariance(b->kernels, r, b->matrices[0], b->own, n_residuals, used, half_width,
                              e, n);
        for (int a = 0; a < e; a++)
            for (int k = 0; k < n; k++)
                r[a * (e + 1) * n + k] += loading;
        accumulate_doa(b, channels, n_channels, s, used);
    }
    if (n_channels)
        b->bearings = bl_doa_ml_find(&b->doa, BL_MAX(b->array->n_constraints, 1));
    /* Constraints that no path needs widen the beam, to either side in turn. */
    bl_bearings kept = b->bearings;
    for (int i = 0; kept.count < b->array->n_constraints; i++)
        kept.degrees[kept.count++] = kept.degrees[0] + widening_deg[i];
    bl_canceller_constrain(&b->canceller, &b->array->geometry, &kept);

    float *weights = b->vectors[0];
    memset(b->weights, 0, 2 * b->m * n * sizeof(float));
    for (int s = 0; s < b->n_subarrays; s++) {
        if (b->array->adaptation == BL_ADAPT_BLOCK) {
            bl_canceller_solve(&b->canceller, weights, covariance_of(b, s));
        } else {
            calibrated_subarray(b, b->own, b->residuals, n_residuals, s);
            bl_canceller_recurse(&b->canceller, weights, b->array->adaptation, b->own, n_residuals,
                                 half_width, loading);
        }
        for (int a = 0, at = 2 * s * e * n; a < e; a++, at += 2 * n)
            b->kernels->add_product(b->weights + at, b->weights + at, weights + 2 * a * n,
                                    b->correction + at, 1, false, 1, n);
    }
}

void bl_gsc_apply(const bl_gsc *b, float *branches, const float *y)
{
    const int size = 2 * b->n_elements * b->n;
    for (int s = 0; s < b->n_subarrays; s++)
        b->kernels->combine(branches + 2 * s * b->n, b->weights + s * size, y + s * size,
                            b->n_elements, b->n);
}
