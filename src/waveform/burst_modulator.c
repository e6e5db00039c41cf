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
    *m = (modulator){.format = f,
                     .block = BL_NEW(arena, uint8_t, bl_format_max_block_bytes(f)),
                     .coded = BL_NEW(arena, uint8_t, 16 * bl_format_max_block_bytes(f)),
                     .planes = BL_NEW(arena, float, f->n_header * 2 * f->n_bins),
                     .frame = BL_NEW(arena, bl_cf32, bl_format_n_samples(f, f->max_symbols))};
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

bl_cf32 *bl_burst_modulate(void *object, const bl_packet *packet, size_t *n_samples)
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
    *n_samples = bl_format_n_samples(f, n_symbols);
    return m->frame;
}
