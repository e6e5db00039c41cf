/* MRC, MSINR, MVDR, MMSE and MPDR weights. optimum.h has the formulas and their source. */
#include "multiuser/optimum.h"

#include "core/numeric.h"

#include <string.h>

/*
 * Weights from K snapshots in n dimensions keep about 1 - n / K of the best SINR: a loss of 1.2 dB
 * at K = 4 n. With fewer, the noise eigenvalues are flattened. The point is empirical, since that
 * costs an eigendecomposition.
 */
enum { MIN_SNAPSHOTS_PER_DIMENSION = 4 };

/*
 * Diagonal loading, against the wanted user's power. Empirical: -50 dB keeps the weights finite
 * without noise, and lies below the noise of a real link.
 */
static const float relative_loading = 1e-5f;

void bl_optimum_init(bl_optimum *o, bl_arena *arena, int n, int max_symbols)
{
    *o = (bl_optimum){.n = n,
                      .channel = BL_NEW(arena, bl_cf32, n),
                      .r_in = BL_NEW(arena, bl_cf32, (size_t)n * n),
                      .weights = BL_NEW(arena, bl_cf32, n),
                      .residuals = BL_NEW(arena, bl_cf32, (size_t)max_symbols * n),
                      .part = BL_NEW(arena, bl_cf32, (size_t)n * n),
                      .factor = BL_NEW(arena, bl_cf32, (size_t)n * n)};
    bl_eigen_init(&o->eigen, arena, n);
}

void bl_optimum_estimate(bl_optimum *o, const bl_block *block, const bl_cf32 *symbols)
{
    const int count = bl_block_residuals(block, symbols, o->n, o->channel, o->residuals);
    bl_covariance(o->r_in, o->residuals, o->n, count);
    if (count < MIN_SNAPSHOTS_PER_DIMENSION * o->n)
        bl_flatten_noise(&o->eigen, o->r_in, o->n, count);
}

/*
 * MMSE and MPDR invert the covariance with the signal in it. That is taken as R_in + g g^H, since
 * with a measured one any error in g would cancel the signal.
 */
static void solve_part(bl_optimum *o, bl_detector_kind kind, int first, int n)
{
    const bl_cf32 *g = o->channel + first;
    bl_cf32 *w = o->weights + first;
    for (int j = 0; j < n; j++)
        memcpy(o->part + j * n, o->r_in + (first + j) * o->n + first, n * sizeof *o->part);
    if (kind == BL_DETECTOR_MMSE || kind == BL_DETECTOR_MPDR)
        bl_add_outer(o->part, g, 1, n);
    bl_factor(o->factor, o->part, relative_loading * bl_energy(o->channel, o->n), n);
    bl_solve(o->factor, w, n, 1);
    if (kind == BL_DETECTOR_MVDR || kind == BL_DETECTOR_MPDR)
        bl_scale(w, 1 / (fabsf(crealf(bl_inner(g, w, n))) + 1e-12f), n);
}

void bl_optimum_solve_weights(bl_optimum *o, bl_detector_kind kind, int n_parts)
{
    memcpy(o->weights, o->channel, o->n * sizeof *o->weights);
    for (int part = 0; kind != BL_DETECTOR_MRC && part < n_parts; part++)
        solve_part(o, kind, part * (o->n / n_parts), o->n / n_parts);
}
