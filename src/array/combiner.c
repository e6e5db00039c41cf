/* The public bl_combiner: equalizer.h on interleaved samples of any scale. */
#include <beamloop/combiner.h>

#include "array/equalizer.h"
#include "core/error.h"
#include "core/numeric.h"

#include <beamloop/profile.h>

enum {
    MAX_SYMBOLS = 4096,       /* as the public header states */
    SNAPSHOTS_PER_ANTENNA = 4 /* at least: a loss of 1.25 dB at most, by covariance.h's rule */
};

struct bl_combiner {
    bl_arena arena;
    bl_equalizer equalizer;
    int n_bins, max_symbols;
    float gain;
    bl_estimator estimator;
    float *y, *sent;
};

bl_combiner *bl_combiner_create(bl_combiner_kind kind, int n_antennas, int n_bins, int max_symbols,
                                bl_error *error)
{
    if (!bl_combiner_rule_of(kind) || bl_combiner_needs_geometry(kind) || n_antennas < 1 ||
        n_antennas > BL_MAX_ANTENNAS || n_bins < 1 || n_bins > BL_MAX_FFT || max_symbols < 2 ||
        max_symbols > MAX_SYMBOLS) {
        bl_error_set(
            error,
            "a combiner needs a kind other than gsc, 1 to %d antennas, 1 to %d bins and 2 to %d "
            "symbols",
            BL_MAX_ANTENNAS, BL_MAX_FFT, MAX_SYMBOLS);
        return NULL;
    }
    bl_combiner *c = bl_arena_object(sizeof *c, error);
    if (!c)
        return NULL;
    const int n = bl_row_length(n_bins);
    c->n_bins = n_bins;
    c->max_symbols = max_symbols;
    bl_estimator_init(&c->estimator, &c->arena, n_antennas, n);
    bl_equalizer_init(
        &c->equalizer, &c->arena, kind,
        &(bl_equalizer_config){.m = n_antennas, .n = n, .max_snapshots = max_symbols});
    c->y = BL_NEW(&c->arena, float, max_symbols * 2 * n_antennas * n);
    c->sent = BL_NEW(&c->arena, float, max_symbols * 2 * n);
    if (bl_arena_check(&c->arena, error))
        return c;
    bl_combiner_destroy(c);
    return NULL;
}

void bl_combiner_destroy(bl_combiner *combiner)
{
    if (combiner)
        bl_arena_free(&combiner->arena);
}

static void to_planes(const bl_combiner *c, float *planes, const bl_cf32 *x, int n_planes,
                      float gain)
{
    const int n = c->estimator.n;
    for (int p = 0; p < n_planes; p++, planes += 2 * n, x += c->n_bins) {
        for (int k = 0; k < c->n_bins; k++) {
            planes[k] = crealf(x[k]) * gain;
            planes[n + k] = cimagf(x[k]) * gain;
        }
    }
}

static double mean_power(const bl_cf32 *x, size_t n)
{
    double sum = 0;
    for (size_t i = 0; i < n; i++)
        sum += bl_power(x[i]);
    return sum / (double)n;
}

bool bl_combiner_train(bl_combiner *c, const bl_cf32 *snapshots, const bl_cf32 *sent, int n_symbols,
                       bl_error *error)
{
    if (!BL_GIVEN(error, c && snapshots && sent))
        return false;
    const int m = c->estimator.m;
    if (n_symbols < 2 || n_symbols > c->max_symbols)
        return bl_fail(error, "training takes 2 to %d symbols, not %d", c->max_symbols, n_symbols);
    const size_t n_cells = (size_t)n_symbols * c->n_bins;
    const double power = mean_power(snapshots, n_cells * m);
    if (!isnormal(power) || !isnormal(mean_power(sent, n_cells)))
        return bl_fail(error, "the snapshots or the sent symbols are all zero, or not finite");
    c->gain = (float)(1 / sqrt(power));
    to_planes(c, c->y, snapshots, n_symbols * m, c->gain);
    to_planes(c, c->sent, sent, n_symbols, 1);
    bl_equalizer_fit(&c->equalizer, &c->estimator,
                     &(bl_training_block){.y = c->y,
                                          .sent = c->sent,
                                          .n_symbols = n_symbols,
                                          .min_snapshots = SNAPSHOTS_PER_ANTENNA * m});
    return true;
}

void bl_combiner_apply(bl_combiner *c, const bl_cf32 *snapshots, int n_symbols, bl_cf32 *symbols)
{
    if (!BL_GIVEN(NULL, c && snapshots && symbols))
        return;
    const bl_estimator *e = &c->estimator;
    for (int s = 0; s < n_symbols; s++, snapshots += e->m * c->n_bins, symbols += c->n_bins) {
        float z[2 * BL_MAX_FFT];
        to_planes(c, c->y, snapshots, e->m, c->gain);
        e->kernels->combine(z, e->weights, c->y, e->m, e->n);
        for (int k = 0; k < c->n_bins; k++)
            symbols[k] = CMPLXF(z[k], z[e->n + k]);
    }
}

const float *bl_combiner_sinr(const bl_combiner *combiner)
{
    if (!BL_GIVEN(NULL, combiner))
        return NULL;
    return combiner->estimator.sinr;
}
