/* Trained LMS and RLS detectors. trained.h has the formulas and their source. */
#include "multiuser/trained.h"

#include "core/numeric.h"
#include "dsp/linalg.h"

#include <string.h>

void bl_trained_init(bl_trained *d, bl_arena *arena, int n, int n_chips,
                     const bl_training *training)
{
    *d = (bl_trained){.n = n,
                      .n_chips = n_chips,
                      .despread = BL_NEW(arena, bl_cf32, BL_MAX(n, n_chips)),
                      .combined = BL_NEW(arena, bl_cf32, n_chips)};
    bl_filter_init(&d->combiner, arena, n, training);
    bl_filter_init(&d->despreader, arena, n_chips, training);
}

void bl_trained_reset(bl_trained *d, const float *code)
{
    d->convergence = (bl_convergence){0};
    bl_filter_reset(&d->combiner, NULL);
    for (int t = 0; t < d->n_chips; t++)
        d->combined[t] = code[t] / sqrtf((float)d->n_chips);
    bl_filter_reset(&d->despreader, d->combined);
}

bl_cf32 bl_trained_step(bl_trained *d, const bl_cf32 *x, bl_cf32 known, int bits_per_symbol)
{
    bl_cf32 *code = d->despreader.weights;
    if (d->n_chips) {
        memset(d->despread, 0, d->n * sizeof *x);
        for (int t = 0; t < d->n_chips; t++)
            bl_add_scaled(d->despread, x + t * d->n, conjf(code[t]), d->n);
    }
    const bl_cf32 *z = d->n_chips ? d->despread : x;
    const bl_cf32 output = bl_inner(d->combiner.weights, z, d->n);
    if (known != 0 && bl_convergence_update(&d->convergence, output, known)) {
        bl_filter_reset(&d->combiner, NULL);
        bl_filter_reset_statistics(&d->despreader);
    }
    if (known == 0 && d->convergence.diverged)
        return output;
    const bl_cf32 wanted = known != 0 ? known : bl_decide(output, bits_per_symbol);
    bl_filter_adapt(&d->combiner, z, wanted);
    if (!d->n_chips)
        return output;
    bl_adjoint_product(d->combined, d->combiner.weights, x, 1, d->n, d->n_chips);
    bl_filter_adapt(&d->despreader, d->combined, wanted);
    /* Only the product of the two matters, so their scales would drift apart. */
    const float length = sqrtf(bl_energy(code, d->n_chips));
    if (isnormal(length)) {
        bl_scale(code, 1 / length, d->n_chips);
        bl_scale(d->combiner.weights, length, d->n);
    }
    return output;
}
