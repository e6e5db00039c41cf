#include "waveform/burst.h"

#include "coding/checksum.h"
#include "coding/scrambler.h"
#include "core/numeric.h"

#include <string.h>

typedef struct {
    const bl_format *format;
    bl_synthesis synthesis;
    uint8_t *block, *coded;
    float *planes;
    bl_cf32 *frame;
} modulator;

void *bl_burst_modulator_create(bl_arena *arena, const void *format)
{
    const bl_format *f = format;
    modulator *m = BL_NEW(arena, modulator, 1);
    if (!m)
        return NULL;
    *m = (modulator){
        .format = f,
        .block = BL_NEW(arena, uint8_t, bl_format_max_block_bytes(f)),
        .coded = BL_NEW(arena, uint8_t, 16 * bl_format_max_block_bytes(f)),
        .planes = BL_NEW(arena, float, f->n_header * 2 * f->n_bins),
        .frame = BL_NEW(arena, bl_cf32, bl_format_n_samples(f, f->max_symbols) + f->n_prefix)};
    bl_synthesis_init(&m->synthesis, arena, f);
    return m;
}

static void encode(modulator *m, const bl_packet *packet)
{
    const bl_format *f = m->format;
    const uint8_t *sequence = f->sequence(f, packet, NULL);
    uint8_t *data = m->block + f->n_service_bytes;
    memset(m->block, 0, f->n_service_bytes);
    if (packet->n_bytes)
        memcpy(data, packet->data, packet->n_bytes);
    bl_put_le(data + packet->n_bytes, f->checksum(packet), BL_CRC32_BYTES);
    bl_scramble(m->block, m->block, sequence, bl_format_block_bytes(f, packet));
    bl_format_encode(f, packet, sequence, m->block, m->coded);
}

/* Each part fades out along its own cyclic continuation while the next fades in. */
static void shape_edges(const bl_format *f, bl_cf32 *frame, int n_symbols, int n_edge)
{
    float rise[BL_MAX_FFT / 2];
    for (int i = 0; i < n_edge; i++)
        rise[i] = bl_edge(i, n_edge);
    memset(frame + bl_format_n_samples(f, n_symbols), 0, n_edge * sizeof *frame);
    for (int s = n_symbols; s >= 0 && n_edge; s--) {
        bl_cf32 *edge = frame + (s ? bl_format_n_samples(f, s) : f->n_opening);
        const bl_cf32 *continuation = edge - (s ? f->n_fft : f->preamble.period);
        for (int i = 0; i < n_edge; i++)
            edge[i] = rise[i] * edge[i] + (1 - rise[i]) * continuation[i];
    }
    for (int i = 0; i < n_edge; i++)
        frame[i] *= rise[i];
}

bl_cf32 *bl_burst_modulate(void *object, const bl_packet *packet, int n_edge, size_t *n_samples)
{
    modulator *m = object;
    const bl_format *f = m->format;
    const float gain = (float)sqrt(bl_from_db(BL_TX_LEVEL_DBFS));
    const int n_symbols = bl_format_n_symbols(f, packet);
    const int n_preamble = bl_format_n_samples(f, f->n_training);
    for (int i = 0; i < n_preamble; i++)
        m->frame[i] = f->preamble.samples[i] * gain;

    bl_format_map_header(f, packet, m->planes);
    for (int s = 0; s < f->n_header; s++)
        bl_format_synthesise(f, &m->synthesis, m->planes + s * 2 * f->n_bins, f->n_training + s,
                             gain, m->frame);
    encode(m, packet);
    for (int s = bl_format_n_known(f); s < n_symbols; s++) {
        bl_format_map_payload(f, packet, m->coded, s, m->planes);
        bl_format_synthesise(f, &m->synthesis, m->planes, s, gain, m->frame);
    }
    shape_edges(f, m->frame, n_symbols, n_edge);
    *n_samples = (size_t)bl_format_n_samples(f, n_symbols) + n_edge;
    return m->frame;
}
