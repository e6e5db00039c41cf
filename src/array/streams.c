/* The multi-stream equaliser. streams.h has the formulas. */
#include "array/streams.h"

#include "array/covariance.h"
#include "core/numeric.h"

#include <string.h>

static const float tiny = 1e-12f; /* keeps divisions finite in unused bins */

/* Keeps the LS fit solvable where a sender's cells were all erased, and biases it by -60 dB. */
static const float min_energy = 1e-6f;

/* The condition number counts an eigenvalue of G as at least this, and so stays finite. */
static const float min_eigenvalue = 1e-3f;
enum { N_POWER_STEPS = 5 }; /* they converge slowly only where the eigenvalues hardly differ */

enum { WORK_ROWS = 2 * BL_MAX_UNKNOWNS * BL_MAX_UNKNOWNS };

void bl_streams_init(bl_streams *x, bl_arena *arena, int m, int n, int max_snapshots)
{
    *x = (bl_streams){.kernels = bl_kernels_get(),
                      .m = m,
                      .n = n,
                      .ls_channels = BL_NEW(arena, float, BL_MAX_SENDERS * 2 * m * n),
                      .channels = BL_NEW(arena, float, BL_MAX_STREAMS * 2 * m * n),
                      .matched_filters = BL_NEW(arena, float, BL_MAX_STREAMS * 2 * m * n),
                      .cleaned = BL_NEW(arena, float, max_snapshots * 2 * m * n),
                      .first_sent = BL_NEW(arena, float, max_snapshots * 2 * n),
                      .work = BL_NEW(arena, float, WORK_ROWS *n)};
    bl_equalizer_init(&x->max_sinr, arena, BL_COMBINER_MAX_SINR,
                      &(bl_equalizer_config){.m = m, .n = n, .max_snapshots = max_snapshots});
}

static float *vector_of(const bl_streams *x, float *vectors, int index)
{
    return vectors + index * 2 * x->m * x->n;
}

/* Decisions are not quite orthogonal, so all senders are fitted together: conj(h) = (S S^H)^-1 S
 * conj(y). */
static void fit_least_squares(bl_streams *x, const bl_training_block *block)
{
    const bl_kernels *kernels = x->kernels;
    const int m = x->m, n = x->n, count = x->n_senders;
    float *factor = x->work, *sums = x->work + count * count * n;
    memset(factor, 0, (size_t)count * count * n * sizeof *factor);
    kernels->add_outer(factor, block->sent, block->n_symbols, count, n);
    kernels->cholesky(factor, factor, 0, min_energy, count, n);
    for (int a = 0; a < m; a++) {
        memset(sums, 0, (size_t)2 * count * n * sizeof *sums);
        for (int s = 0; s < block->n_symbols; s++)
            kernels->add_product(sums, sums, block->sent + s * 2 * count * n,
                                 block->y + (s * m + a) * 2 * n, 1, true, count, n);
        kernels->solve(sums, factor, sums, count, n);
        for (int i = 0; i < count; i++) {
            float *plane = vector_of(x, x->ls_channels, i) + 2 * a * n;
            memcpy(plane, sums + 2 * i * n, n * sizeof *plane);
            kernels->scale_add(plane + n, sums + (2 * i + 1) * n, -1, NULL, n);
        }
    }
}

/* The others would pass for interferers in the first branch's covariance. */
static bl_training_block leave_first_branch(bl_streams *x, const bl_training_block *block)
{
    const int m = x->m, n = x->n;
    memcpy(x->cleaned, block->y, (size_t)block->n_symbols * 2 * m * n * sizeof(float));
    for (int s = 0; s < block->n_symbols; s++) {
        const float *sent = block->sent + s * 2 * x->n_senders * n;
        float *y = vector_of(x, x->cleaned, s);
        memcpy(x->first_sent + s * 2 * n, sent, 2 * n * sizeof *sent);
        for (int i = 1; i < x->n_senders; i++)
            x->kernels->add_product(y, y, vector_of(x, x->ls_channels, i), sent + 2 * i * n, -1,
                                    false, m, n);
    }
    bl_training_block own = *block;
    own.y = x->cleaned;
    own.sent = x->first_sent;
    return own;
}

/* Which unknown a branch carries in a symbol of a pair. A stream has two: a and conj(b). */
static int unknown_of(const bl_streams *x, int branch, int place, float *sign)
{
    const bool is_paired = branch < 2 * x->n_paired, is_copy = is_paired && branch % 2;
    *sign = is_copy && !place ? -1 : 1;
    return 2 * (is_paired ? branch / 2 : branch - x->n_paired) + (is_copy ? 1 - place : place);
}

static int n_unknowns(const bl_streams *x)
{
    return x->n_streams * (x->n_paired ? 2 : 1);
}

static void add_pair_gram(const bl_streams *x, const float *gram, float *sum)
{
    const int n = x->n, count = bl_streams_n_branches(x), size = n_unknowns(x);
    memset(sum, 0, (size_t)size * size * n * sizeof *sum);
    for (int place = 0; place < 2; place++) {
        for (int i = 0; i < count; i++) {
            for (int j = 0; j <= i; j++) {
                float sign_i, sign_j;
                const int u = unknown_of(x, i, place, &sign_i),
                          v = unknown_of(x, j, place, &sign_j);
                float *re = sum + (BL_MAX(u, v) * size + BL_MIN(u, v)) * n,
                      *im = sum + (BL_MIN(u, v) * size + BL_MAX(u, v)) * n;
                const float sign = sign_i * sign_j;
                x->kernels->scale_add(re, gram + (i * count + j) * n, sign, re, n);
                if (i != j)
                    x->kernels->scale_add(im, gram + (j * count + i) * n,
                                          (u < v) != place ? -sign : sign, im, n);
            }
        }
    }
}

static void make_detector(bl_streams *x, const float *used, float *detector, float *sinr)
{
    const int n = x->n, size = n_unknowns(x), step = size / x->n_streams;
    float *filter = detector + BL_GRAM_ROWS * n, *scales = filter + size * size * n,
          *gram = x->work, *factor = x->work + size * size * n;
    if (x->n_paired)
        add_pair_gram(x, detector, gram);
    x->kernels->cholesky(factor, x->n_paired ? gram : detector, BL_DIAGONAL_LOADING, 1, size, n);
    x->kernels->invert(filter, factor, size, n);
    for (int u = 0; u < size; u++) {
        const float *restrict mse = filter + u * (size + 1) * n;
        float *restrict scale = scales + u * n, *restrict row = sinr + u / step * n;
        for (int k = 0; k < n; k++) {
            /* A stream that nothing brings through is 0, and so are its LLRs. */
            const float gain = 1 - mse[k], usable = gain > min_eigenvalue ? used[k] : 0;
            scale[k] = usable / BL_MAX(gain, min_eigenvalue);
            row[k] = usable * gain / BL_MAX(mse[k], tiny);
        }
    }
}

void bl_streams_fit(bl_streams *x, bl_equalizer *equalizer, bl_estimator *e,
                    const bl_training_block *block, float *detector, float *sinr)
{
    const bl_kernels *kernels = x->kernels;
    const int m = x->m, n = x->n, count = bl_streams_n_branches(x);
    const size_t vector_bytes = (size_t)2 * m * n * sizeof(float);
    equalizer = count > 1 ? &x->max_sinr : equalizer;
    fit_least_squares(x, block);
    const bl_training_block first = leave_first_branch(x, block);
    e->n_removed = x->n_senders - 1;
    bl_equalizer_fit(equalizer, e, &first);
    e->n_removed = 0;
    float strongest = -1;
    for (int i = 0; i < count; i++) {
        if (i) {
            memcpy(e->ls_channel, vector_of(x, x->ls_channels, i), vector_bytes);
            bl_estimator_smooth_channel(e);
            equalizer->rule->solve(e);
        }
        float *matched_filter = vector_of(x, x->matched_filters, i), *plane = x->work;
        memcpy(vector_of(x, x->channels, i), e->channel, vector_bytes);
        kernels->scale_rows(matched_filter, e->weights, e->sinr, 2 * m, n);
        memcpy(detector + i * (count + 1) * n, e->sinr, n * sizeof *detector);
        for (int j = 0; j < i; j++) {
            kernels->combine(plane, matched_filter, vector_of(x, x->channels, j), m, n);
            memcpy(detector + (i * count + j) * n, plane, n * sizeof *plane);
            memcpy(detector + (j * count + i) * n, plane + n, n * sizeof *plane);
        }
        const float power = kernels->dot_rows(e->sinr, e->used, n);
        x->slope = power > strongest ? e->slope : x->slope;
        strongest = fmaxf(strongest, power);
    }
    memcpy(e->channel, x->channels, vector_bytes);
    make_detector(x, e->used, detector, sinr);
}

void bl_streams_match(const bl_streams *x, const float *y, float *z)
{
    for (int i = 0; i < bl_streams_n_branches(x); i++)
        x->kernels->combine(z + 2 * i * x->n, vector_of(x, x->matched_filters, i), y, x->m, x->n);
}

void bl_streams_compare(const bl_streams *x, const float *gram, const float *z, const float *sent,
                        float *ratio, float *sinr, int n)
{
    const int count = bl_streams_n_branches(x);
    float *expected = x->work, *power = x->work + 2 * count * n;
    x->kernels->multiply(expected, gram, sent, count, n);
    x->kernels->combine(power, sent, expected, count, n);
    x->kernels->combine(ratio, sent, z, count, n);
    for (int k = 0; k < n; k++) {
        /* Where the branches cancel, what is left is rounding. */
        sinr[k] = power[k] > min_eigenvalue ? power[k] : 0;
        const float scale = sinr[k] / (sinr[k] * sinr[k] + tiny);
        ratio[k] *= scale;
        ratio[n + k] *= scale;
    }
}

void bl_streams_detect(const bl_streams *x, const float *detector, const float *z, float *planes)
{
    const bl_kernels *kernels = x->kernels;
    const int n = x->n, size = n_unknowns(x), count = bl_streams_n_branches(x),
              step = size / x->n_streams;
    const float *filter = detector + BL_GRAM_ROWS * n, *scales = filter + size * size * n;
    float *estimates = x->work, *sums = x->work + 2 * size * n;
    if (x->n_paired) {
        memset(sums, 0, (size_t)2 * size * n * sizeof *sums);
        for (int i = 0; i < 2 * count; i++) {
            float sign, *sum = sums + 2 * unknown_of(x, i % count, i / count, &sign) * n;
            kernels->scale_add(sum, z + 2 * i * n, sign, sum, n);
            kernels->scale_add(sum + n, z + (2 * i + 1) * n, i < count ? sign : -sign, sum + n, n);
        }
    }
    kernels->multiply(estimates, filter, x->n_paired ? sums : z, size, n);
    for (int u = 0, width = x->n_streams * n; u < size; u++) {
        float *out = planes + u % step * 2 * width + u / step * n;
        kernels->scale_rows(out, estimates + 2 * u * n, scales + u * n, 1, n);
        kernels->scale_rows(out + width, estimates + (2 * u + 1) * n, scales + u * n, 1, n);
        if (u % step)
            kernels->scale_add(out + width, out + width, -1, NULL, n);
    }
}

/* Power iteration. Writes a row. */
static void largest_eigenvalue(const bl_streams *x, const float *matrix, float *work, float *row)
{
    const int n = x->n, count = bl_streams_n_branches(x);
    float *v = work, *next = work + 2 * count * n;
    /* No usual channel's eigenvector is orthogonal to this start. */
    for (int i = 0; i < 2 * count; i++)
        for (int k = 0; k < n; k++)
            v[i * n + k] = 1 / (float)(i + 1);
    for (int step = 0; step < N_POWER_STEPS; step++) {
        x->kernels->multiply(next, matrix, v, count, n);
        x->kernels->norm(row, next, count, n);
        for (int k = 0; k < n; k++)
            row[k] = 1 / sqrtf(row[k] + 1e-30f);
        x->kernels->scale_rows(v, next, row, 2 * count, n);
    }
    for (int k = 0; k < n; k++)
        row[k] = 1 / row[k];
}

float bl_streams_condition_db(const bl_streams *x, const float *detector, const float *used)
{
    const int n = x->n, count = bl_streams_n_branches(x);
    float *factor = x->work, *inverse = factor + count * count * n,
          *largest = inverse + count * count * n;
    float *reciprocal = largest + n, sum = 0;
    x->kernels->cholesky(factor, detector, BL_DIAGONAL_LOADING, min_eigenvalue, count, n);
    x->kernels->invert(inverse, factor, count, n);
    largest_eigenvalue(x, detector, reciprocal + n, largest);
    largest_eigenvalue(x, inverse, reciprocal + n, reciprocal);
    for (int k = 0; k < n; k++)
        sum += used[k] > 0 ? 10 * log10f(fminf(fmaxf(largest[k] * reciprocal[k], 1), 1 / tiny)) : 0;
    return sum / fmaxf(x->kernels->dot_rows(used, used, n), 1);
}

void bl_streams_first_weights(const bl_streams *x, const float *detector, float *weights)
{
    const int m = x->m, n = x->n, size = n_unknowns(x);
    const float *filter = detector + BL_GRAM_ROWS * n;
    float *plane = x->work;
    x->kernels->scale_rows(weights, x->matched_filters, filter, 2 * m, n);
    for (int i = 1; !x->n_paired && i < size; i++) {
        memcpy(plane, filter + i * size * n, n * sizeof *plane);
        memcpy(plane + n, filter + i * n, n * sizeof *plane);
        x->kernels->add_product(weights, weights, vector_of(x, x->matched_filters, i), plane, 1,
                                false, m, n);
    }
    x->kernels->scale_rows(weights, weights, filter + size * size * n, 2 * m, n);
}

void bl_streams_antenna_power(const bl_streams *x, int antenna, float *row)
{
    for (int i = 0; i < bl_streams_n_branches(x); i++) {
        x->kernels->norm(x->work, vector_of(x, x->channels, i) + 2 * antenna * x->n, 1, x->n);
        x->kernels->scale_add(row, x->work, 1, i ? row : NULL, x->n);
    }
}
