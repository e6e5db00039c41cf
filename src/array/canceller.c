/* The GSC's constraints, and its block, LMS and RLS solutions. See canceller.h. */
#include "array/canceller.h"

#include "array/covariance.h"
#include "core/numeric.h"

#include <stdlib.h>
#include <string.h>

/*
 * The normalised LMS step falls from the first to the last. 1 converges fastest, and 0.1 leaves an
 * excess error of about step / 2, or 5%.
 */
static const float first_step = 1, last_step = 0.1f;

/*
 * The LMS step is normalised by a mean power with this gain, so over about ten snapshots, plus this
 * multiple of the loading. Empirical: less of either adapts faster, and less steadily.
 */
static const float lms_power_gain = 0.1f, lms_loading_factor = 100;

/*
 * RLS starts from at least this share of the input's power. A smaller start would leave the inverse
 * with no digits in single precision.
 */
static const float min_rls_start_share = 1e-3f;

/*
 * The least length that Gram-Schmidt must leave of a steering vector, or it is an alias of an
 * earlier one; and of a unit vector, for it to join the blocking matrix. Both are numerical
 * margins, for weights in single precision.
 */
static const double min_constraint_length = 1e-2, min_blocking_length = 0.1;

/* A floor for the blocked channels' power: a hundredth of gsc.c's least loading. */
static const float min_blocked_power = 1e-9f;

enum { MAX = BL_MAX_ANTENNAS };

void bl_canceller_init(bl_canceller *c, bl_arena *arena, int m, int n)
{
    const int size = 2 * m * n;
    *c = (bl_canceller){.kernels = bl_kernels_get(),
                        .m = m,
                        .n = n,
                        .columns = BL_NEW(arena, float, (size_t)m *size),
                        .u = BL_NEW(arena, float, size),
                        .matrix = BL_NEW(arena, float, (size_t)m *m *n),
                        .blocked = BL_NEW(arena, float, size),
                        .step = BL_NEW(arena, float, size),
                        .gain = BL_NEW(arena, float, size),
                        .plane = BL_NEW(arena, float, 2 * n)};
}

static float *column(const bl_canceller *c, int i)
{
    return c->columns + i * 2 * c->m * c->n;
}

static void set_column(bl_canceller *c, int i, const double _Complex *values)
{
    float *row = column(c, i);
    for (int a = 0; a < c->m; a++, row += 2 * c->n) {
        for (int k = 0; k < c->n; k++) {
            row[k] = (float)creal(values[a]);
            row[c->n + k] = (float)cimag(values[a]);
        }
    }
}

static double _Complex inner(const double _Complex *a, const double _Complex *b, int m)
{
    double _Complex sum = 0;
    for (int i = 0; i < m; i++)
        sum += conj(a[i]) * b[i];
    return sum;
}

/* Makes basis[count] orthonormal to those before it. Returns its length before scaling. */
static double orthonormalise(double _Complex (*basis)[MAX], int count, int m)
{
    double _Complex *v = basis[count];
    for (int k = 0; k < count; k++) {
        const double _Complex along = inner(basis[k], v, m);
        for (int i = 0; i < m; i++)
            v[i] -= along * basis[k][i];
    }
    const double length = sqrt(creal(inner(v, v, m)));
    for (int i = 0; i < m; i++)
        v[i] /= length + 1e-30;
    return length;
}

/* Phases count from the middle, so that equal gains towards near bearings make a flat top. */
static void steer_from_middle(const bl_geometry *g, double degrees, double _Complex *steering)
{
    const double radians = degrees * BL_PI / 180;
    double turns = 0;
    for (int i = 0; i < g->n_elements; i++)
        turns += (g->x[i] * sin(radians) + g->y[i] * cos(radians)) / g->n_elements;
    bl_geometry_steer(g, degrees, steering);
    for (int i = 0; i < g->n_elements; i++)
        steering[i] *= bl_phasor(-turns);
}

void bl_canceller_constrain(bl_canceller *c, const bl_geometry *g, const bl_bearings *bearings)
{
    const int m = c->m;
    double _Complex basis[MAX + 1][MAX], quiescent[MAX] = {0}, steering[MAX];
    int count = 0;
    /* 1. Each bearing adds the least weight that brings its own gain to 1. */
    for (int b = 0; b < bearings->count && count < m; b++) {
        steer_from_middle(g, bearings->degrees[b], steering);
        memcpy(basis[count], steering, sizeof steering);
        const double length = orthonormalise(basis, count, m);
        if (length < min_constraint_length)
            continue; /* an alias of an earlier one */
        const double _Complex missing = (1 - inner(steering, quiescent, m)) / length;
        for (int i = 0; i < m; i++)
            quiescent[i] += missing * basis[count][i];
        count++;
    }
    /* 2. The rest of the space is the blocking matrix. */
    c->n_free = 0;
    for (int element = 0; element < m && count < m; element++) {
        memset(basis[count], 0, sizeof basis[count]);
        basis[count][element] = 1;
        if (orthonormalise(basis, count, m) > min_blocking_length)
            set_column(c, c->n_free++, basis[count++]);
    }
    set_column(c, c->n_free, quiescent);
}

static void assemble(const bl_canceller *c, float *weights)
{
    memcpy(weights, column(c, c->n_free), 2 * c->m * c->n * sizeof *weights);
    for (int i = 0; i < c->n_free; i++)
        c->kernels->add_product(weights, weights, column(c, i), c->u + 2 * i * c->n, -1, false,
                                c->m, c->n);
}

void bl_canceller_solve(bl_canceller *c, float *weights, const float *r)
{
    const int m = c->m, n = c->n, f = c->n_free;
    /* B^H R B goes to `matrix`, and B^H R quiescent to u. */
    for (int j = 0; j <= f; j++) {
        c->kernels->multiply(c->gain, r, column(c, j), m, n);
        for (int i = j < f ? j : 0; i < f; i++) {
            c->kernels->combine(j < f ? c->plane : c->u + 2 * i * n, column(c, i), c->gain, m, n);
            if (j == f)
                continue;
            memcpy(c->matrix + (j * f + i) * n, c->plane + n, n * sizeof(float));
            memcpy(c->matrix + (i * f + j) * n, c->plane, n * sizeof(float));
        }
    }
    if (f) {
        c->kernels->cholesky(c->matrix, c->matrix, BL_DIAGONAL_LOADING, min_blocked_power, f, n);
        c->kernels->solve(c->u, c->matrix, c->u, f, n);
    }
    assemble(c, weights);
}

/* Gives each lane the blocked snapshot of the bin `shift` further on, and the error it leaves. */
static void take_step(bl_canceller *c, int shift)
{
    const int n = c->n, f = c->n_free, n_kept = n - abs(shift);
    memset(c->step, 0, 2 * (f + 1) * n * sizeof(float));
    for (int row = 0; row < 2 * (f + 1); row++)
        memcpy(c->step + row * n + BL_MAX(-shift, 0), c->blocked + row * n + BL_MAX(shift, 0),
               n_kept * sizeof(float));
    float *error = c->step + 2 * f * n;
    c->kernels->combine(c->plane, c->u, c->step, f, n);
    c->kernels->scale_add(error, c->plane, -1, error, 2 * n);
}

static void update_lms(bl_canceller *c, float step, float loading)
{
    float *scale = c->plane, *mean_power = c->matrix;
    c->kernels->norm(scale, c->step, c->n_free, c->n);
    /* The mean power keeps a snapshot that happens to be weak from taking a large step. */
    for (int k = 0; k < c->n; k++) {
        mean_power[k] += lms_power_gain * (scale[k] - mean_power[k]);
        scale[k] = 2 * step / (scale[k] + mean_power[k] + loading);
    }
    c->kernels->scale_rows(c->gain, c->step, scale, 2 * c->n_free, c->n);
}

/* `matrix` holds minus the inverse correlation, so that its update is a sum of outer products. */
static void update_rls(bl_canceller *c)
{
    const int n = c->n, f = c->n_free;
    float *scale = c->plane;
    c->kernels->multiply(c->gain, c->matrix, c->step, f, n);
    c->kernels->combine(scale, c->step, c->gain, f, n);
    for (int k = 0; k < n; k++)
        scale[k] = -1 / sqrtf(1 + fabsf(scale[k]));
    c->kernels->scale_rows(c->gain, c->gain, scale, 2 * f, n);
    c->kernels->add_outer(c->matrix, c->gain, 1, f, n);
    c->kernels->scale_rows(c->gain, c->gain, scale, 2 * f, n);
    c->kernels->scale_add(c->gain, c->gain, -1, NULL, 2 * f * n);
}

void bl_canceller_recurse(bl_canceller *c, float *weights, bl_adaptation adaptation, const float *y,
                          int n_snapshots, int half_width, float loading)
{
    const int m = c->m, n = c->n, f = c->n_free, reach = BL_MIN(half_width, n - 1);
    const int n_steps = n_snapshots * (2 * reach + 1);
    const float power =
        c->kernels->dot_rows(y, y, n_snapshots * 2 * m * n) / (float)(n_snapshots * n);
    const float start = BL_MAX(loading * (float)n_steps, min_rls_start_share * power);
    memset(c->u, 0, 2 * m * n * sizeof(float));
    memset(c->matrix, 0, m * m * n * sizeof(float));
    for (int i = 0; adaptation == BL_ADAPT_RLS && i < f; i++)
        for (int k = 0; k < n; k++)
            c->matrix[i * (f + 1) * n + k] = -1 / start;
    for (int s = 0, done = 0; f && s < n_snapshots; s++) {
        for (int i = 0; i <= f; i++)
            c->kernels->combine(c->blocked + 2 * i * n, column(c, i), y + s * 2 * m * n, m, n);
        for (int shift = -reach; shift <= reach; shift++, done++) {
            take_step(c, shift);
            const float share = (float)done / (float)n_steps;
            if (adaptation == BL_ADAPT_RLS)
                update_rls(c);
            else
                update_lms(c, first_step * powf(last_step / first_step, share),
                           lms_loading_factor * loading);
            c->kernels->add_product(c->u, c->u, c->gain, c->step + 2 * f * n, 1, true, f, n);
        }
    }
    assemble(c, weights);
}
