/* PASTd and NAHJ-FST. subspace_tracker.h has the formulas and their source. */
#include "multiuser/subspace_tracker.h"

#include "core/numeric.h"

#include <string.h>

/*
 * Rounding builds up in the columns, so they are orthonormalised this often. Empirical: it costs
 * about as much as `rank` steps, which is little at this rate.
 */
enum { ORTHONORMALISE_STEPS = 4096 };

/* NAHJ starts 30 dB below an input of unit power, so that the first vectors outweigh the start. */
static const float start_power = 1e-3f;

/* 120 dB below unit power is silence. As a floor, it keeps the sums clear of denormal numbers. */
static const float least_power = 1e-12f;

/*
 * A PASTd column is scaled back once it is twice as long as it should be. Empirical: ordinary steps
 * stay well within that.
 */
static const float max_column_energy = 4;

/*
 * A rotation by less than about FLT_EPSILON changes nothing, and a residual below about 70
 * FLT_EPSILON^2 of the input's energy is only rounding.
 */
static const float negligible_angle = 1e-7f, rounding_energy = 1e-12f;

void bl_subspace_tracker_init(bl_subspace_tracker *t, bl_arena *arena, bl_subspace_method method,
                              int n, int rank, float forgetting)
{
    *t = (bl_subspace_tracker){.method = method,
                               .n = n,
                               .rank = rank,
                               .forgetting = forgetting,
                               .vectors = BL_NEW(arena, bl_cf32, (rank + 1) * n),
                               .powers = BL_NEW(arena, bl_cf32, (rank + 1) * (rank + 1)),
                               .residual = BL_NEW(arena, bl_cf32, n),
                               .parts = BL_NEW(arena, bl_cf32, 2 * (rank + 1))};
}

static bl_cf32 *power_at(const bl_subspace_tracker *t, int row, int column)
{
    return t->powers + column * (t->rank + 1) + row;
}

void bl_subspace_tracker_reset(bl_subspace_tracker *t)
{
    memset(t->vectors, 0, (size_t)(t->rank + 1) * t->n * sizeof *t->vectors);
    memset(t->powers, 0, (size_t)(t->rank + 1) * (t->rank + 1) * sizeof *t->powers);
    for (int k = 0; k < t->rank; k++) {
        t->vectors[k * (t->n + 1)] = 1;
        *power_at(t, k, k) = t->method == BL_SUBSPACE_PASTD ? 1 : start_power;
    }
    t->noise = start_power;
    t->weight = 0;
    t->n_steps = 0;
}

static void step_pastd(bl_subspace_tracker *t)
{
    for (int k = 0; k < t->rank; k++) {
        bl_cf32 *u = t->vectors + k * t->n;
        const bl_cf32 y = bl_inner(u, t->residual, t->n);
        const float power = t->forgetting * crealf(*power_at(t, k, k)) + bl_power(y) + least_power;
        *power_at(t, k, k) = power;
        bl_scale(u, 1 - bl_power(y) / power, t->n);
        bl_add_scaled(u, t->residual, conjf(y) / power, t->n);
        /* After a lull, one loud vector would stretch it far past unit length. */
        const float length = bl_energy(u, t->n);
        if (length > max_column_energy)
            bl_scale(u, 1 / sqrtf(length), t->n);
        bl_add_scaled(t->residual, u, -y, t->n);
    }
    t->noise = t->forgetting * t->noise + bl_energy(t->residual, t->n) / (float)(t->n - t->rank);
}

/* (p, q) becomes (c p - conj(s) q, s p + c q). */
static void rotate(bl_cf32 *p, bl_cf32 *q, float c, bl_cf32 s, int n, int stride)
{
    for (int i = 0; i < n * stride; i += stride) {
        const bl_cf32 old = p[i];
        p[i] = c * old - conjf(s) * q[i];
        q[i] = s * old + c * q[i];
    }
}

static void rotate_columns(bl_subspace_tracker *t, int p, int q, float c, bl_cf32 s)
{
    const int size = t->rank + 1;
    rotate(t->vectors + p * t->n, t->vectors + q * t->n, c, s, t->n, 1);
    rotate(power_at(t, 0, p), power_at(t, 0, q), c, s, size, 1);
    rotate(power_at(t, p, 0), power_at(t, q, 0), c, conjf(s), size, size);
}

/* A Jacobi rotation that clears entry (p, q). */
static void clear_entry(bl_subspace_tracker *t, int p, int q)
{
    const bl_cf32 x = *power_at(t, p, q);
    const float size = cabsf(x), gap = crealf(*power_at(t, q, q) - *power_at(t, p, p));
    if (!(size > negligible_angle * fabsf(gap) + least_power))
        return;
    const float zeta = gap / (2 * size),
                tangent = copysignf(1, zeta) / (fabsf(zeta) + sqrtf(1 + zeta * zeta));
    const float c = 1 / sqrtf(1 + tangent * tangent);
    rotate_columns(t, p, q, c, tangent * c * x / size);
}

static void step_nahj(bl_subspace_tracker *t)
{
    const int n = t->n, last = t->rank, size = last + 1;
    bl_cf32 *z = t->parts, *extra = t->vectors + last * n;
    /* 1. What the subspace leaves of the vector becomes one more column. Twice, for rounding. */
    const float power = bl_energy(t->residual, n);
    memset(z, 0, size * sizeof *z);
    for (int k = 0; k < 2 * last; k++) {
        const bl_cf32 along = bl_inner(t->vectors + k % last * n, t->residual, n);
        z[k % last] += along;
        bl_add_scaled(t->residual, t->vectors + k % last * n, -along, n);
    }
    const float length = sqrtf(bl_energy(t->residual, n));
    const bool is_new = length * length > rounding_energy * power;
    z[last] = is_new ? length : 0;
    for (int i = 0; i < n; i++)
        extra[i] = is_new ? t->residual[i] / length : 0;
    /* 2. The covariance in that basis, with the new column rotated away from the others. */
    for (int k = 0; k < size; k++)
        *power_at(t, last, k) = *power_at(t, k, last) = k == last ? t->noise : 0;
    bl_scale(t->powers, t->forgetting, size * size);
    bl_add_outer(t->powers, z, 1, size);
    for (int q = 0; q < last; q++)
        clear_entry(t, last, q);
    /* 3. The weakest column joins the noise. */
    int weakest = last;
    for (int k = 0; k < last; k++) {
        *power_at(t, k, k) = fmaxf(crealf(*power_at(t, k, k)), least_power);
        weakest = is_new && crealf(*power_at(t, k, k)) < crealf(*power_at(t, weakest, weakest))
                      ? k
                      : weakest;
    }
    if (weakest != last)
        rotate_columns(t, last, weakest, 0, 1);
    const float dropped = fmaxf(crealf(*power_at(t, last, last)), least_power);
    t->noise = ((float)(n - size) * t->forgetting * t->noise + dropped) / (float)(n - last);
}

void bl_subspace_tracker_step(bl_subspace_tracker *t, const bl_cf32 *x)
{
    /* Silence would only wear the sums down into denormal numbers. */
    const float power = bl_energy(x, t->n);
    if (!(power > least_power) || !isfinite(power))
        return;
    memcpy(t->residual, x, t->n * sizeof *x);
    t->weight = t->forgetting * t->weight + 1;
    if (t->method == BL_SUBSPACE_PASTD)
        step_pastd(t);
    else
        step_nahj(t);
    if (++t->n_steps < ORTHONORMALISE_STEPS)
        return;
    t->n_steps = 0;
    if (bl_orthonormalise(t->vectors, t->n, t->rank) < t->rank)
        bl_subspace_tracker_reset(t);
}

void bl_subspace_tracker_read(const bl_subspace_tracker *t, bool trim, bl_subspace *s)
{
    /* A column with only noise to follow finds the Marchenko-Pastur law's upper edge. Exponential
     * forgetting is worth twice its weight in snapshots. */
    const float weight = BL_MAX(t->weight, 1),
                noise_edge = powf(1 + sqrtf((float)t->n / (2 * weight)), 2);
    bl_cf32 *basis =
        memcpy(s->matrices[0], t->vectors, (size_t)t->rank * t->n * sizeof *t->vectors);
    const int count = bl_orthonormalise(basis, t->n, t->rank);
    for (int j = 0; j < count; j++)
        for (int i = 0; i < count; i++)
            s->matrices[1][j * count + i] = *power_at(t, i, j) / weight;
    bl_eigen_run(&s->eigen, s->matrices[1], count);
    s->noise = t->noise / weight;
    s->rank = count;
    while (trim && s->rank > 1 && s->eigen.values[s->rank - 1] < noise_edge * s->noise)
        s->rank--;
    memcpy(s->values, s->eigen.values, s->rank * sizeof *s->values);
    bl_product(s->vectors, basis, s->eigen.vectors, t->n, count, s->rank);
}

void bl_subspace_of_block(bl_subspace *subspace, bl_subspace_tracker *tracker,
                          bl_subspace_method method, const bl_cf32 *x, int n_seen, int n_vectors)
{
    if (!bl_subspace_is_tracked(method)) {
        bl_subspace_estimate(subspace, x, n_vectors, 0,
                             method == BL_SUBSPACE_EVD_MDL ? BL_RANK_MDL : BL_RANK_AIC);
        return;
    }
    if (!n_seen)
        bl_subspace_tracker_reset(tracker);
    for (int i = n_seen; i < n_vectors; i++)
        bl_subspace_tracker_step(tracker, x + i * tracker->n);
    bl_subspace_tracker_read(tracker, true, subspace);
}
