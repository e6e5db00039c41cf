#include "multiuser/spacetime.h"

#include "core/numeric.h"
#include "multiuser/linear.h"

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

/* The block is multiplied by I, J, -I or -J, where J is a quarter turn. They are Gray-coded. */
void bl_spacetime_step(const bl_cf32 *symbols, bl_cf32 *sent, int stride)
{
    const float first = crealf(symbols[0]) < 0 ? -1 : 1, second = crealf(symbols[1]) < 0 ? -1 : 1;
    const float same = (first + second) / 2, turned = (first - second) / 2;
    for (bl_cf32 *x = sent; x < sent + 2 * stride; x += stride) {
        x[0] = same * x[-2] - turned * x[-1];
        x[1] = same * x[-1] + turned * x[-2];
    }
}

void bl_spacetime_compare(const bl_cf32 *y, int n, bl_cf32 *symbols)
{
    const bl_cf32 *before = y - 2 * n;
    const float same = crealf(bl_inner(before, y, 2 * n));
    const float turned = crealf(bl_inner(before, y + n, n) - bl_inner(before + n, y, n));
    symbols[0] = same + turned;
    symbols[1] = same - turned;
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

void bl_spacetime_weigh(bl_spacetime *d, int n_branches, int n_users, bool complex_symbols)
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
