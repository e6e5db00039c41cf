/* Alamouti's space-time block code: encoder, matched filters and decoder. See alamouti.h. */
#include "waveform/ofdm/alamouti.h"

#include "core/numeric.h"

#include <string.h>

static const float tiny = 1e-12f; /* keeps divisions finite in unused bins */

/*
 * Where the branches cancel to less than this share, 30 dB down, what is left is rounding and
 * estimation error. Empirical.
 */
static const float min_uncancelled_share = 1e-3f;

void bl_alamouti_encode(const bl_format *f, int symbol, const float *pair, float *plane)
{
    const int n = f->n_bins;
    const bool training = symbol < f->n_training;
    const float *source = pair + (training ? symbol % 2 : 1 - symbol % 2) * 2 * n;
    const float sign = bl_alamouti_sign(f, symbol), sign_q = training ? sign : -sign;
    for (int k = 0; k < n; k++) {
        plane[k] = sign * source[k];
        plane[n + k] = sign_q * source[n + k];
    }
}

void bl_alamouti_init(bl_alamouti *x, bl_arena *arena, bl_estimator *first, int n_held,
                      int max_symbols, int n_segments)
{
    const int m = first->m, n = first->n;
    *x = (bl_alamouti){.rotated = BL_NEW(arena, float, n_held * 2 * n),
                       .matched = BL_NEW(arena, float, max_symbols * 2 * n),
                       .grams = BL_NEW(arena, float, (size_t)n_segments *BL_GRAM_ROWS *n),
                       .cleaned = BL_NEW(arena, float, n_held * 2 * m * n)};
    bl_estimator_init(&x->estimator, arena, m, n);
    first->n_removed = x->estimator.n_removed = 1;
}

void bl_alamouti_fit(bl_alamouti *x, bl_equalizer *equalizer, bl_estimator *first,
                     const bl_training_block *block, float *gram, float *sinr)
{
    const bl_kernels *kernels = first->kernels;
    const int m = first->m, n = first->n, size = 2 * m * n;
    bl_estimator *const branches[] = {first, &x->estimator};
    const float *const sent[] = {block->sent, x->rotated}, *y = block->y;
    const int n_symbols = block->n_symbols;

    /* The branches are orthogonal, so neither disturbs the other's LS estimate. Each is taken out
     * before the other's covariance, where it would pass for an interferer. */
    bl_estimator_least_squares(branches[1], y, sent[1], n_symbols);
    for (int b = 0; b < 2; b++) {
        bl_estimator *e = branches[b];
        for (int s = 0; s < n_symbols; s++)
            kernels->add_product(x->cleaned + s * size, y + s * size, branches[1 - b]->ls_channel,
                                 sent[1 - b] + s * 2 * n, -1, false, m, n);
        bl_equalizer_fit(equalizer, e,
                         &(bl_training_block){.y = x->cleaned,
                                              .sent = sent[b],
                                              .n_symbols = n_symbols,
                                              .min_snapshots = block->min_snapshots});
        kernels->scale_rows(e->weights, e->weights, e->sinr, 2 * m, n);
        memcpy(gram + b * n, e->sinr, n * sizeof *gram);
    }
    kernels->combine(gram + 2 * n, first->weights, x->estimator.channel, m, n);
    kernels->scale_add(sinr, gram, 1, gram + n, n);
}

float bl_alamouti_compare(const bl_alamouti_cell *c, const float *gram, int n, bl_cf32 *ratio)
{
    const bl_cf32 cross = conjf(c->sent[0]) * c->sent[1] * CMPLXF(gram[2 * n], gram[3 * n]);
    const float apart = bl_power(c->sent[0]) * gram[0] + bl_power(c->sent[1]) * gram[n];
    const float sinr = apart + 2 * crealf(cross);
    const bool usable = sinr > min_uncancelled_share * apart + tiny;
    *ratio =
        usable ? (conjf(c->sent[0]) * c->matched[0] + conjf(c->sent[1]) * c->matched[1]) / sinr : 0;
    return usable ? sinr : 0;
}

void bl_alamouti_decode(float *restrict pair, const float *restrict second,
                        const float *restrict sinr, int n)
{
    for (int k = 0; k < n; k++) {
        const float scale = 1 / (sinr[k] + tiny);
        pair[k] = (pair[k] + second[2 * n + k]) * scale;
        pair[n + k] = (pair[n + k] - second[3 * n + k]) * scale;
        pair[2 * n + k] = (pair[2 * n + k] - second[k]) * scale;
        pair[3 * n + k] = (pair[3 * n + k] + second[n + k]) * scale;
    }
}

float bl_alamouti_antenna_sinr(const bl_alamouti *x, const bl_estimator *first)
{
    const int m = first->m, n = first->n;
    float best = 0;
    for (int a = 0; a < m; a++) {
        const float *noise = first->covariance + a * (m + 1) * n;
        const float *h0 = first->channel + 2 * a * n, *h1 = x->estimator.channel + 2 * a * n;
        float sum = 0;
        for (int k = 0; k < n; k++)
            sum += (bl_power(CMPLXF(h0[k], h0[n + k])) + bl_power(CMPLXF(h1[k], h1[n + k]))) *
                   first->used[k] / (noise[k] + tiny);
        best = fmaxf(best, sum / first->n_used);
    }
    return best;
}

float bl_alamouti_slope(const bl_alamouti *x, const bl_estimator *first)
{
    const bl_estimator *second = &x->estimator;
    return first->kernels->dot_rows(first->sinr, first->used, first->n) >
                   first->kernels->dot_rows(second->sinr, first->used, first->n)
               ? first->slope
               : second->slope;
}
