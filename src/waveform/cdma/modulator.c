/* Adds up the users' shapes, scaled by their symbols. modulator.h has the formula. */
#include "waveform/cdma/modulator.h"

#include "core/numeric.h"
#include "dsp/linalg.h"
#include "waveform/cdma/format.h"

#include <string.h>

typedef struct {
    const bl_cdma_format *format;
    bl_cdma_symbols symbols;
    bl_cf32 *shape, *frame;
} modulator;

size_t bl_cdma_max_packet_bytes(const void *format)
{
    return ((const bl_cdma_format *)format)->frame.packing.max_packet_bytes;
}

void *bl_cdma_modulator_create(bl_arena *arena, const void *format)
{
    const bl_cdma_format *f = format;
    modulator *m = BL_NEW(arena, modulator, 1);
    if (!m)
        return NULL;
    *m = (modulator){
        .format = f,
        .shape = BL_NEW(arena, bl_cf32, 2 * f->n_symbol + f->n_tail),
        .frame = BL_NEW(arena, bl_cf32, (f->frame.max_symbols + 1) * f->n_symbol + f->n_tail)};
    bl_cdma_symbols_init(&m->symbols, arena, &f->frame, f->frame.max_symbols);
    return m;
}

bl_cf32 *bl_cdma_modulate(void *object, const bl_packet *packets, int n_packets, int n_edge,
                          size_t *n_samples)
{
    modulator *m = object;
    const bl_cdma_format *f = m->format;
    const bl_kernels *kernels = bl_kernels_get();
    const int n_shape = f->n_symbol + f->n_tail + n_edge, n_streams = f->frame.n_streams;
    const float energy =
        (float)(bl_from_db(BL_TX_LEVEL_DBFS) * f->n_symbol / (n_packets * n_streams));
    int n_longest = 0;
    for (int p = 0; p < n_packets; p++)
        n_longest = BL_MAX(n_longest, bl_cdma_n_symbols(&f->frame, &packets[p]));
    *n_samples = (size_t)(n_longest - 1) * f->n_symbol + n_shape;
    memset(m->frame, 0, *n_samples * sizeof *m->frame);
    for (const bl_packet *packet = packets; packet < packets + n_packets; packet++) {
        const int n_symbols = bl_cdma_write(&m->symbols, packet);
        for (int stream = 0; stream < n_streams; stream++) {
            const bl_cf32 *sent = m->symbols.sent + stream * m->symbols.stride;
            f->make_shape(f, packet->user, stream, n_edge, m->shape);
            bl_scale(m->shape, sqrtf(energy / bl_energy(m->shape, n_shape)), n_shape);
            for (int s = 0; s < n_symbols; s++)
                kernels->add_scaled(m->frame + s * f->n_symbol, m->shape, sent[s], n_shape);
        }
    }
    return m->frame;
}
