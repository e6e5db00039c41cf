/* The batched soft demapper. mapper.h has the formula of its LLRs. */
#include "coding/demapper.h"

#include <string.h>

/* Empirical, and a matter of speed alone: fewer symbols are gathered faster one by one. */
enum { MIN_BATCH = 4 };

void bl_demapper_init(bl_demapper *d, bl_arena *arena, int n_bins)
{
    const int n_bytes = BL_GATHER_ROWS * (BL_MAX_BITS_PER_CELL * n_bins + 1);
    *d = (bl_demapper){.kernels = bl_kernels_get(),
                       .rows = BL_NEW(arena, int8_t, n_bytes),
                       .work = BL_NEW(arena, int8_t, n_bytes),
                       .spare = BL_NEW(arena, int8_t, 2 * n_bytes)};
}

void bl_demapper_start(bl_demapper *d, const bl_mapper *mapper, int8_t *llr)
{
    d->mapper = mapper;
    d->llr = llr;
    d->n_held = 0;
}

void bl_demapper_finish(bl_demapper *d)
{
    const bl_mapper *mapper = d->mapper;
    const int n_in = mapper->bits_per_cell * mapper->n_bins, n_out = mapper->n_coded;
    if (d->n_held < MIN_BATCH || n_out < BL_GATHER_ROWS) {
        /* From the last, since each overwrites the byte after its rows. */
        for (int s = d->n_held - 1; s >= 0; s--)
            bl_mapper_gather(mapper, d->rows + s * n_in, d->llr + s * n_out);
    } else if (d->n_held == BL_GATHER_ROWS) {
        d->kernels->gather(d->llr, d->rows, mapper->positions, d->work, n_in, n_out);
    } else {
        d->kernels->gather(d->spare, d->rows, mapper->positions, d->work, n_in, n_out);
        memcpy(d->llr, d->spare, (size_t)d->n_held * n_out);
    }
    bl_demapper_start(d, mapper, d->llr + d->n_held * n_out);
}

void bl_demapper_add(bl_demapper *d, const float *plane, const float *sinr)
{
    const bl_mapper *mapper = d->mapper;
    bl_mapper_llr_rows(mapper, d->kernels, plane, sinr,
                       d->rows + d->n_held * mapper->bits_per_cell * mapper->n_bins);
    if (++d->n_held == BL_GATHER_ROWS)
        bl_demapper_finish(d);
}
