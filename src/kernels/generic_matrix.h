/*
 * Linear algebra on one small vector or matrix in each lane; part of generic.h.
 *
 * It has the combiner z = w^H y, the sample covariance R = sum of y y^H, and the Cholesky
 * factorisation R = L L^H with diagonal loading:
 *
 *   L[j][j] = sqrt(R[j][j] + load - sum over p < j of |L[j][p]|^2)
 *   L[i][j] = (R[i][j] - sum over p < j of L[i][p] conj(L[j][p])) / L[j][j]
 *
 * Whitening, L^-1 y, is forward substitution; R^-1 y adds back substitution.
 */

/* Calls body(..., m, n) with a constant m for the common arrays, so that its loops unroll. */
#define FOR_ANTENNAS(body, ...)         \
    (m == 1   ? body(__VA_ARGS__, 1, n) \
     : m == 4 ? body(__VA_ARGS__, 4, n) \
     : m == 8 ? body(__VA_ARGS__, 8, n) \
              : body(__VA_ARGS__, m, n))

/* Entry (i, j), for i > j. */
INLINE vc entry(const float *r, int i, int j, int m, int n)
{
    return (vc){v_load(r + (i * m + j) * n), v_load(r + (j * m + i) * n)};
}

INLINE void set_entry(float *r, int i, int j, int m, int n, vc x)
{
    v_store(r + (i * m + j) * n, x.re);
    if (i != j)
        v_store(r + (j * m + i) * n, x.im);
}

INLINE vf diagonal(const float *r, int i, int m, int n)
{
    return v_load(r + (i * m + i) * n);
}

static void add_product(float *out, const float *y, const float *v, const float *x, float sign,
                        bool conjugate, int m, int n)
{
    const float im_sign = conjugate ? -sign : sign;
    for (int k = 0; k < n; k += LANES) {
        const vc factor = {v_load(x + k) * sign, v_load(x + n + k) * im_sign};
        for (int at = k; at < 2 * m * n; at += 2 * n)
            c_store(out + at, n, c_add_mul(c_load(y + at, n), c_load(v + at, n), factor));
    }
}

INLINE void combine_body(float *z, const float *w, const float *y, int m, int n)
{
    for (int k = 0; k < n; k += LANES) {
        vc sum = c_mul(c_conj(c_load(w + k, n)), c_load(y + k, n));
        for (int a = 1, at = k + 2 * n; a < m; a++, at += 2 * n)
            sum = c_add_mul(sum, c_conj(c_load(w + at, n)), c_load(y + at, n));
        c_store(z + k, n, sum);
    }
}

static void combine(float *z, const float *w, const float *y, int m, int n)
{
    FOR_ANTENNAS(combine_body, z, w, y);
}

static void norm(float *row, const float *y, int m, int n)
{
    for (int k = 0; k < n; k += LANES) {
        vf sum = v_splat(0);
        for (int at = k; at < 2 * m * n; at += 2 * n)
            sum += c_power(c_load(y + at, n));
        v_store(row + k, sum);
    }
}

/* Adds to n_columns entries of row i, from column `first` on; they lie left of the diagonal. */
INLINE void add_entries(float *r, const float *y, int i, int first, int n_columns,
                        bool with_diagonal, int n_snapshots, int m, int n)
{
    vc sums[4];
    vc power = {diagonal(r, i, m, n), v_splat(0)};
    UNROLLED (int j = 0; j < n_columns; j++)
        sums[j] = entry(r, i, first + j, m, n);
    for (int s = 0; s < n_snapshots; s++, y += 2 * m * n) {
        const vc a = c_load(y + 2 * i * n, n);
        power = (vc){power.re + a.re * a.re, power.im + a.im * a.im};
        UNROLLED (int j = 0; j < n_columns; j++)
            sums[j] = c_add_mul(sums[j], a, c_conj(c_load(y + 2 * (first + j) * n, n)));
    }
    UNROLLED (int j = 0; j < n_columns; j++)
        set_entry(r, i, first + j, m, n, sums[j]);
    if (with_diagonal)
        v_store(r + (i * m + i) * n, power.re + power.im);
}

static void add_outer(float *r, const float *y, int n_snapshots, int m, int n)
{
    for (int k = 0; k < n; k += LANES) {
        for (int i = 0; i < m; i++) {
            int first = 0;
            for (; first + 4 <= i; first += 4)
                add_entries(r + k, y + k, i, first, 4, false, n_snapshots, m, n);
            UNROLLED (int n_left = 0; n_left < 4; n_left++)
                if (n_left == i - first)
                    add_entries(r + k, y + k, i, first, n_left, true, n_snapshots, m, n);
        }
    }
}

INLINE void multiply_body(float *out, const float *r, const float *v, int m, int n)
{
    for (int k = 0; k < n; k += LANES, out += LANES, r += LANES, v += LANES) {
        for (int i = 0; i < m; i++) {
            vc sum = c_scale(c_load(v + 2 * i * n, n), diagonal(r, i, m, n));
            for (int j = 0; j < i; j++)
                sum = c_add_mul(sum, entry(r, i, j, m, n), c_load(v + 2 * j * n, n));
            for (int j = i + 1; j < m; j++)
                sum = c_add_mul(sum, c_conj(entry(r, j, i, m, n)), c_load(v + 2 * j * n, n));
            c_store(out + 2 * i * n, n, sum);
        }
    }
}

static void multiply(float *out, const float *r, const float *v, int m, int n)
{
    FOR_ANTENNAS(multiply_body, out, r, v);
}

/* Column by column across all bins, so that one bin's square root hides behind the next's. */
static void cholesky(float *l, const float *r, float loading, float min_pivot, int m, int n)
{
    for (int j = 0; j < m; j++) {
        for (int k = 0; k < n; k += LANES) {
            const vf least = diagonal(r + k, j, m, n) * loading + min_pivot;
            vf pivot = diagonal(r + k, j, m, n);
            for (int p = 0; p < j; p++)
                pivot -= c_power(entry(l + k, j, p, m, n));
            /* Rounding can take a singular matrix's pivot below zero. */
            const vf reciprocal = 1.0f / v_sqrt(v_max(pivot + least, least));
            v_store(l + (j * m + j) * n + k, reciprocal);
            for (int i = j + 1; i < m; i++) {
                vc sum = entry(r + k, i, j, m, n);
                for (int p = 0; p < j; p++)
                    sum =
                        c_sub_mul(sum, entry(l + k, i, p, m, n), c_conj(entry(l + k, j, p, m, n)));
                set_entry(l + k, i, j, m, n, c_scale(sum, reciprocal));
            }
        }
    }
}

/* x = L^-1 x, where entries before `first` are zero. */
INLINE void forward(vc *x, const float *l, int first, int m, int n)
{
    for (int i = first; i < m; i++) {
        for (int j = first; j < i; j++)
            x[i] = c_sub_mul(x[i], entry(l, i, j, m, n), x[j]);
        x[i] = c_scale(x[i], diagonal(l, i, m, n));
    }
}

/* x = L^-H x, for the entries from `first` on. */
INLINE void backward(vc *x, const float *l, int first, int m, int n)
{
    for (int i = m - 1; i >= first; i--) {
        for (int j = m - 1; j > i; j--)
            x[i] = c_sub_mul(x[i], c_conj(entry(l, j, i, m, n)), x[j]);
        x[i] = c_scale(x[i], diagonal(l, i, m, n));
    }
}

INLINE float substitute(float *out, const float *l, const float *y, bool both_ways, int m, int n)
{
    vf energy = v_splat(0);
    for (int k = 0; k < n; k += LANES) {
        vc x[BL_MAX_ANTENNAS];
        for (int i = 0; i < m; i++)
            x[i] = c_load(y + 2 * i * n + k, n);
        forward(x, l + k, 0, m, n);
        if (both_ways)
            backward(x, l + k, 0, m, n);
        vf power = v_splat(0);
        for (int i = 0; i < m; i++) {
            c_store(out + 2 * i * n + k, n, x[i]);
            power = power + x[i].re * x[i].re + x[i].im * x[i].im;
        }
        energy += power;
    }
    return v_sum(energy);
}

static float whiten(float *out, const float *l, const float *y, int m, int n)
{
    return FOR_ANTENNAS(substitute, out, l, y, false);
}

static void solve(float *out, const float *l, const float *y, int m, int n)
{
    FOR_ANTENNAS(substitute, out, l, y, true);
}

static void invert(float *out, const float *l, int m, int n)
{
    for (int j = 0; j < m; j++) {
        for (int k = 0; k < n; k += LANES) {
            vc x[BL_MAX_ANTENNAS];
            for (int i = j; i < m; i++)
                x[i] = (vc){v_splat(i == j ? 1.0f : 0.0f), v_splat(0)};
            forward(x, l + k, j, m, n);
            backward(x, l + k, j, m, n);
            for (int i = j; i < m; i++)
                set_entry(out + k, i, j, m, n, x[i]);
        }
    }
}
