/* Space-time spreading and its detectors. spacetime.h has the formulas and their source. */
#include "multiuser/spacetime.h"

#include "core/numeric.h"
#include "dsp/linalg.h"

#include <string.h>

enum { MAX = BL_MAX_BRANCHES, MAX_PARTS = 4 };

/* Entry (branch, code) holds symbol number branch ^ code, with this sign. */
static const float signs[MAX][MAX] = {{1, 1, 1, 1}, {1, -1, -1, 1}, {1, 1, -1, -1}, {1, -1, 1, -1}};

void bl_spacetime_encode(int m, const bl_cf32 *symbols, bl_cf32 *sent, int stride)
{
    for (int b = 0; b < m; b++) {
        for (int t = 0; t < m; t++) {
            bl_cf32 sum = 0;
            for (int j = 0; j < m; j++)
                sum += signs[b][j] * bl_hadamard(j, t) *
                       (m == 2 && j ? conjf(symbols[b ^ j]) : symbols[b ^ j]);
            sent[b * stride + t] = sum / (float)m;
        }
    }
}

/* The design's rows, negated where that makes symbol 0 the identity. The rest are quarter turns. */
static float rotation_sign(int row, int column)
{
    return signs[row][column] * signs[row][row];
}

void bl_spacetime_step(int m, const bl_cf32 *symbols, bl_cf32 *sent, int stride)
{
    float parts[MAX] = {0};
    for (int p = 0; p < m; p++)
        for (int j = 0; j < m; j++)
            parts[p] += (m == 2 ? bl_hadamard(p, j) : (float)(p == j)) *
                        (crealf(symbols[j]) < 0 ? -0.5f : 0.5f);
    for (bl_cf32 *x = sent; x < sent + m * stride; x += stride) {
        for (int t = 0; t < m; t++) {
            x[t] = 0;
            for (int j = 0; j < m; j++)
                x[t] += rotation_sign(j, t) * parts[j ^ t] * x[j - m];
        }
    }
}

bl_cf32 bl_spacetime_compare(int m, const bl_cf32 *y, int n, bl_cf32 *symbols)
{
    bl_cf32 parts[MAX] = {0}, rotation = 0;
    for (int p = 0; p < m; p++) {
        for (int j = 0; j < m; j++)
            parts[p] += rotation_sign(j, j ^ p) * bl_inner(y + (j - m) * n, y + (j ^ p) * n, n);
        rotation += parts[p] * crealf(parts[p]);
    }
    for (int p = 0; p < m; p++)
        symbols[p] = crealf(m == 2 ? parts[0] + bl_hadamard(p, 1) * parts[1] : parts[p]);
    return rotation;
}

void bl_spacetime_init(bl_spacetime *d, bl_arena *arena, int n, int max_users)
{
    const size_t n_columns = (size_t)max_users * MAX_PARTS;
    *d = (bl_spacetime){.n = n,
                        .channels = BL_NEW(arena, bl_cf32, max_users * MAX * n),
                        .columns = BL_NEW(arena, bl_cf32, n_columns * MAX * n),
                        .gram = BL_NEW(arena, bl_cf32, n_columns * n_columns),
                        .factor = BL_NEW(arena, bl_cf32, n_columns * n_columns),
                        .mix = BL_NEW(arena, bl_cf32, n_columns * MAX_PARTS),
                        .weights = BL_NEW(arena, bl_cf32, MAX_PARTS * MAX * n)};
}

/* What arrives in a block when one real unknown of a user is 1 and all others 0. */
static void make_column(const bl_spacetime *d, int user, int part, bl_cf32 *column)
{
    const int m = d->n_branches, n = d->n;
    bl_cf32 symbols[MAX] = {0}, sent[MAX * MAX];
    symbols[part % m] = part < m ? 1 : I;
    bl_spacetime_encode(m, symbols, sent, m);
    memset(column, 0, (size_t)m * n * sizeof *column);
    for (int b = 0; b < m; b++)
        for (int t = 0; t < m; t++)
            bl_add_scaled(column + t * n, d->channels + (user * m + b) * n, sent[b * m + t], n);
}

void bl_spacetime_solve_weights(bl_spacetime *d, int n_branches, int n_users, bool complex_symbols)
{
    d->n_branches = n_branches;
    d->n_parts = n_branches * (complex_symbols && n_branches < MAX ? 2 : 1);
    const int length = n_branches * d->n, count = n_users * d->n_parts;
    for (int i = 0; i < count; i++)
        make_column(d, i / d->n_parts, i % d->n_parts, d->columns + i * length);
    bl_adjoint_product(d->gram, d->columns, d->columns, count, length, count);
    for (int i = 0; i < count * count; i++)
        d->gram[i] = crealf(d->gram[i]);
    for (int i = 0; i < count * d->n_parts; i++)
        d->mix[i] = i % count == i / count;
    bl_factor(d->factor, d->gram, 0, count);
    bl_solve(d->factor, d->mix, count, d->n_parts);
    bl_product(d->weights, d->columns, d->mix, length, count, d->n_parts);
}

void bl_spacetime_detect(const bl_spacetime *d, const bl_cf32 *y, bl_cf32 *symbols)
{
    const int m = d->n_branches, length = m * d->n;
    for (int s = 0; s < m; s++)
        symbols[s] =
            CMPLXF(crealf(bl_inner(d->weights + s * length, y, length)),
                   d->n_parts > m ? crealf(bl_inner(d->weights + (m + s) * length, y, length)) : 0);
}
