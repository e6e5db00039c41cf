#include "array/own_combiner.h"

#include "array/covariance.h"
#include "array/weights.h"
#include "core/error.h"
#include "core/numeric.h"

#include <string.h>

/* Past these, a fault is FIRST_BAD_BIN plus the bin whose weights were not finite. */
enum { REFUSED = 1, FIRST_BAD_BIN };

/* Weights whose gain w^H h is a smaller share of |w| |h| have nulled the user. */
static const double min_gain_share = 1e-6;

void bl_own_weights_init(bl_own_weights *own, bl_arena *arena, bl_own_combiner *combiner, int m,
                         int n)
{
    *own = (bl_own_weights){.combiner = combiner,
                            .h = BL_NEW(arena, bl_cf64, m * n),
                            .r = BL_NEW(arena, bl_cf64, m * m * n),
                            .w = BL_NEW(arena, bl_cf64, m * n),
                            .maps = BL_NEW(arena, bl_bin_map, n)};
}

void bl_antenna_covariance(const bl_bin_map *map, const bl_whitened_bins *bins, int bin, bl_cf64 *r)
{
    const int m = map->m;
    bl_bin_covariance(bins, m, bin, r);
    for (int a = 0; a < m; a++)
        r[a * (m + 1)] = r[a * (m + 1)] * (1 + (double)BL_DIAGONAL_LOADING) + BL_MIN_NOISE;
    bl_bin_map_matrix(map, r);
}

static int call(const bl_own_weights *own, int n_bins, int m)
{
    const bl_own_combiner *c = own->combiner;
    memset(own->w, 0, (size_t)n_bins * m * sizeof *own->w);
    if (!c->function(c->context, n_bins, m, own->h, own->r, own->w))
        return REFUSED;
    for (int i = 0; i < n_bins * m; i++)
        if (!isfinite(creal(own->w[i])) || !isfinite(cimag(own->w[i])))
            return FIRST_BAD_BIN + i / m;
    return 0;
}

/* Any scale will do, so the largest part becomes 1 before anything is squared. */
static void rescale(bl_cf64 *w, int m)
{
    double largest = 0;
    for (int a = 0; a < m; a++)
        largest = fmax(largest, fmax(fabs(creal(w[a])), fabs(cimag(w[a]))));
    for (int a = 0; largest > 0 && a < m; a++)
        w[a] /= largest;
}

/* Stores w / conj(w^H h), whose gain is 1. */
static void store(bl_estimator *e, int bin, const bl_cf64 *w)
{
    const int n = e->n;
    bl_cf64 gain = 0;
    double w_norm = 0, h_norm = 0;
    for (int a = 0; a < e->m; a++) {
        const bl_cf64 h = CMPLX(e->channel[2 * a * n + bin], e->channel[(2 * a + 1) * n + bin]);
        gain += conj(w[a]) * h;
        w_norm += creal(w[a] * conj(w[a]));
        h_norm += creal(h * conj(h));
    }
    const bool passes = h_norm > BL_MIN_NOISE * min_gain_share &&
                        cabs(gain) > min_gain_share * sqrt(w_norm * h_norm);
    for (int a = 0; a < e->m; a++) {
        const bl_cf64 weight = passes ? w[a] / conj(gain) : 0;
        e->weights[2 * a * n + bin] = (float)creal(weight);
        e->weights[(2 * a + 1) * n + bin] = (float)cimag(weight);
    }
}

void bl_own_weights_solve(bl_own_weights *own, bl_estimator *e, const bl_whitened_bins *bins,
                          double scale)
{
    bl_own_combiner *c = own->combiner;
    const int m = e->m;
    int n_bins = 0, no_fault = 0;
    if (atomic_load(&c->fault))
        return;
    for (int k = 0; k < e->n; k++) {
        if (!e->used[k])
            continue;
        bl_bin_map *map = &own->maps[n_bins];
        bl_bin_map_init(map, bins, m, k, scale);
        bl_bin_map_vector(map, e->channel, e->n, k, own->h + n_bins * m);
        bl_antenna_covariance(map, bins, k, own->r + n_bins++ * m * m);
    }
    const int fault = call(own, n_bins, m);
    if (fault) {
        atomic_compare_exchange_strong(&c->fault, &no_fault, fault);
        atomic_store(c->stop, true);
        return;
    }
    for (int k = 0, i = 0; k < e->n; k++) {
        if (!e->used[k])
            continue;
        bl_cf64 *w = own->w + i * m;
        rescale(w, m);
        bl_bin_map_weights_back(&own->maps[i++], w);
        store(e, k, w);
    }
    bl_weights_adopt(e);
}

bool bl_own_combiner_check(const bl_own_combiner *combiner, bl_error *error)
{
    const int fault = atomic_load(&combiner->fault);
    if (fault >= FIRST_BAD_BIN)
        return bl_fail(error, "the combiner gave NaN or infinity as a weight of bin %d",
                       fault - FIRST_BAD_BIN);
    return !fault || bl_fail(error, "the combiner's function failed");
}
