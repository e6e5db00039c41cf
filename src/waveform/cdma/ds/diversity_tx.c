/* Modulates each subarray's branch of a frame, before steering. diversity.h has the frame. */
#include "waveform/cdma/ds/diversity_tx.h"

#include "core/numeric.h"
#include "dsp/linalg.h"
#include "kernels/kernels.h"
#include "waveform/cdma/ds/diversity.h"

#include <string.h>

typedef struct {
    const bl_ds_format *format;
    bl_cdma_symbols symbols;
    bl_cf32 *branches, *shape, *frame;
} modulator;

void *bl_diversity_modulator_create(bl_arena *arena, const bl_ds_format *f)
{
    const int max_symbols = f->cdma.frame.max_symbols, n_shape = f->cdma.n_symbol + f->cdma.n_tail;
    modulator *m = BL_NEW(arena, modulator, 1);
    if (!m)
        return NULL;
    *m = (modulator){.format = f,
                     .branches = BL_NEW(arena, bl_cf32, BL_MAX_BRANCHES * max_symbols),
                     .shape = BL_NEW(arena, bl_cf32, n_shape),
                     .frame = BL_NEW(arena, bl_cf32,
                                     BL_MAX_BRANCHES * (max_symbols * f->cdma.n_symbol + n_shape))};
    bl_cdma_symbols_init(&m->symbols, arena, &f->cdma.frame, max_symbols);
    return m;
}

/* Adds symbols `begin` to `end` of one branch, on the subcarriers whose bits are set in `copies`.
 */
static void add(modulator *m, bl_cf32 *frame, int code, int stream, unsigned copies,
                const bl_cf32 *symbols, int begin, int end, float gain)
{
    const bl_cdma_format *f = &m->format->cdma;
    const int n_shape = f->n_symbol + f->n_tail;
    bl_ds_shape(m->format, code, stream, ~0u, m->shape);
    const float energy = (float)(bl_from_db(BL_TX_LEVEL_DBFS) * f->n_symbol / f->frame.n_streams);
    gain *= sqrtf(energy / bl_energy(m->shape, n_shape));
    if (copies != ~0u)
        bl_ds_shape(m->format, code, stream, copies, m->shape);
    for (int i = begin; copies && i < end; i++)
        bl_kernels_get()->add_scaled(frame + i * f->n_symbol, m->shape, gain * symbols[i], n_shape);
}

static void add_subarray(modulator *m, const bl_packet *packet, const bl_route *route, int stream,
                         int subarray, int n_symbols, bl_cf32 *frame)
{
    const bl_ds_format *f = m->format;
    const bool selects = f->scheme == BL_SCHEME_BSTD;
    const int n_branches = selects ? 1 : route->n_subarrays, branch = selects ? 0 : subarray;
    const int n_branch_preamble = 3 * f->cdma.frame.window,
              end = n_symbols - f->cdma.frame.n_trailer;
    bl_cf32 *symbols = m->branches + branch * m->symbols.stride;
    unsigned copies = selects ? 0 : ~0u;
    for (int v = 0; selects && v < f->spreading.n_copies; v++)
        copies |= (unsigned)(route->subarrays[v] == subarray) << v;
    bl_cdma_write_known(&f->cdma.frame,
                        bl_cdma_preamble_seed(packet->user, bl_preamble_id_of(n_branches, branch)),
                        stream, n_branch_preamble, symbols);
    add(m, frame, packet->user, stream, copies, symbols, 0, n_branch_preamble,
        1 / sqrtf((float)n_branches));
    add(m, frame, route->code, stream, copies, symbols, n_branch_preamble, end, 1);
    for (int i = end; i < n_symbols; i++)
        symbols[i] = bl_diversity_sign(packet->user, stream, subarray, i);
    if (selects)
        add(m, frame, route->code, stream, ~0u, symbols, end, n_symbols,
            1 / sqrtf((float)route->n_subarrays));
}

bl_cf32 *bl_diversity_modulate(void *object, const bl_packet *packet, const bl_route *route,
                               int n_edge, size_t *n_samples)
{
    modulator *m = object;
    const bl_ds_format *f = m->format;
    const int n_symbols = bl_cdma_write(&m->symbols, packet), stride = m->symbols.stride,
              n_branch_preamble = 3 * f->cdma.frame.window;
    (void)n_edge;
    *n_samples = (size_t)n_symbols * f->cdma.n_symbol + f->cdma.n_tail;
    memset(m->frame, 0, route->n_subarrays * *n_samples * sizeof *m->frame);
    for (int u = 0; u < f->spreading.n_streams; u++) {
        bl_diversity_encode(f, packet->user, u,
                            f->scheme == BL_SCHEME_BSTD ? 1 : route->n_subarrays,
                            m->symbols.sent + u * stride, n_branch_preamble, n_symbols,
                            m->branches + n_branch_preamble, stride);
        for (int subarray = 0; subarray < route->n_subarrays; subarray++)
            add_subarray(m, packet, route, u, subarray, n_symbols,
                         m->frame + subarray * *n_samples);
    }
    return m->frame;
}
