/* CRC, scrambler, error correction and time interleaver in turn. codec.h draws the block. */
#include "coding/codec.h"

#include "coding/codes.h"
#include "coding/scrambler.h"
#include "core/numeric.h"

#include <string.h>

enum { SCRAMBLER_STATE_MASK = 0x7f };

void bl_codec_init_encoder(bl_codec *c, bl_arena *arena, size_t max_bytes)
{
    const size_t max_coded = BL_MAX_CODED_PER_BYTE * max_bytes;
    *c = (bl_codec){.block = BL_NEW(arena, uint8_t, max_bytes),
                    .coded = BL_NEW(arena, uint8_t, max_coded + BL_FEC_SPARE_LLRS),
                    .interleaved = BL_NEW(arena, uint8_t, max_coded)};
}

void bl_codec_init(bl_codec *c, bl_arena *arena, size_t max_bytes)
{
    bl_codec_init_encoder(c, arena, max_bytes);
    for (int kind = 0; kind < BL_FEC_COUNT; kind++)
        c->decoders[kind] = bl_fec_of(kind)->decoder_create(arena, 8 * max_bytes);
}

int bl_codec_n_symbols(const bl_mapper *mapper, int n_bytes)
{
    const bl_fec *fec = bl_fec_of(mapper->fec);
    const int n_bits = 8 * (n_bytes + BL_CRC32_BYTES) + fec->n_tail_bits;
    const int step = mapper->symbol_step;
    return step * (fec->count_steps ? fec->count_steps(mapper->rate, n_bits, step * mapper->n_coded)
                                    : bl_ceil_div(n_bits, step * mapper->n_bits));
}

int bl_codec_max_bytes(const bl_mapper *mapper, int n_symbols)
{
    const bl_fec *fec = bl_fec_of(mapper->fec);
    n_symbols -= n_symbols % mapper->symbol_step;
    if (!fec->count_steps)
        return (n_symbols * mapper->n_bits - fec->n_tail_bits) / 8 - BL_CRC32_BYTES;
    /* What leaves a step to spare surely fits. */
    int n_bytes =
        BL_MAX((n_symbols - mapper->symbol_step) * mapper->n_bits / 8 - BL_CRC32_BYTES, -1);
    while (bl_codec_n_symbols(mapper, n_bytes + 1) <= n_symbols)
        n_bytes++;
    return n_bytes;
}

static int n_block_bytes(const bl_codeword *w)
{
    return w->n_service_bytes + w->n_bytes + BL_CRC32_BYTES;
}

static bl_fec_block fec_block(const bl_codeword *w, int n_bytes)
{
    const bl_mapper *mapper = w->mapper;
    return (bl_fec_block){.rate = mapper->rate,
                          .n_bits = 8 * n_bytes,
                          .n_room_bits = w->n_symbols * mapper->n_bits,
                          .n_coded = w->n_symbols * mapper->n_coded,
                          .n_step_coded = mapper->symbol_step * mapper->n_coded};
}

static const uint8_t *interleave(bl_codec *c, const bl_codeword *w)
{
    if (!w->time_interleaved)
        return c->coded;
    bl_time_interleave(c->interleaved, c->coded, w->n_symbols, w->mapper->n_coded);
    return c->interleaved;
}

/* Pads the first n_bytes of c->block with a sequence, or with zeros for NULL, and encodes them. */
static const uint8_t *encode_block(bl_codec *c, const bl_codeword *w, int n_bytes,
                                   const uint8_t *padding)
{
    const bl_fec *fec = bl_fec_of(w->mapper->fec);
    const bl_fec_block block = fec_block(w, n_bytes);
    const int n_padding = fec->count_steps ? 0 : bl_ceil_div(block.n_room_bits, 8) - n_bytes;
    if (padding)
        memcpy(c->block + n_bytes, padding + n_bytes, n_padding);
    else
        memset(c->block + n_bytes, 0, n_padding);
    fec->encode(&block, c->block, c->coded);
    return interleave(c, w);
}

static const uint8_t *encode_scrambled(bl_codec *c, const bl_codeword *w)
{
    return encode_block(c, w, n_block_bytes(w), w->zero_padding ? NULL : c->sequence);
}

const uint8_t *bl_codec_reencode(bl_codec *c, const bl_codeword *w)
{
    const bl_fec *fec = bl_fec_of(w->mapper->fec);
    if (!fec->decisions)
        return encode_scrambled(c, w);
    const bl_fec_block block = fec_block(w, n_block_bytes(w));
    fec->decisions(c->decoders[w->mapper->fec], &block, c->coded);
    return interleave(c, w);
}

const uint8_t *bl_codec_encode(bl_codec *c, const bl_codeword *w, const uint8_t *data)
{
    uint8_t *copy = c->block + w->n_service_bytes;
    memset(c->block, 0, w->n_service_bytes);
    if (w->n_bytes)
        memcpy(copy, data, w->n_bytes);
    if (w->check)
        memcpy(copy + w->n_bytes, data + w->n_bytes, BL_CRC32_BYTES);
    else
        bl_put_le(copy + w->n_bytes, bl_crc32(w->crc_seed, data, w->n_bytes), BL_CRC32_BYTES);
    c->sequence = w->scrambler + w->start;
    bl_scramble(c->block, c->block, c->sequence, n_block_bytes(w));
    return encode_scrambled(c, w);
}

const uint8_t *bl_codec_encode_bare(bl_codec *c, const bl_codeword *w, const uint8_t *bytes)
{
    memcpy(c->block, bytes, w->n_bytes);
    return encode_block(c, w, w->n_bytes, NULL);
}

int8_t *bl_codec_llrs(bl_codec *c, const bl_codeword *w)
{
    return (int8_t *)(w->time_interleaved ? c->interleaved : c->coded);
}

static void decode_block(bl_codec *c, const bl_codeword *w, int n_bytes, uint8_t *bytes)
{
    const bl_fec_block block = fec_block(w, n_bytes);
    int8_t *llr = (int8_t *)c->coded;
    c->n_llrs = w->n_symbols * w->mapper->n_coded;
    if (w->time_interleaved)
        bl_time_deinterleave(llr, bl_codec_llrs(c, w), w->n_symbols, w->mapper->n_coded);
    bl_fec_of(w->mapper->fec)->decode(c->decoders[w->mapper->fec], &block, llr, bytes);
}

void bl_codec_decode_bare(bl_codec *c, const bl_codeword *w, uint8_t *bytes)
{
    decode_block(c, w, w->n_bytes, bytes);
}

/* Service bits are zeros, so once scrambled they are the sequence itself. */
static int find_start(const bl_codeword *w, uint8_t first_byte)
{
    int start = 0;
    while (start < w->n_blind_starts && (w->scrambler[start] ^ first_byte) & SCRAMBLER_STATE_MASK)
        start++;
    return start;
}

bool bl_codec_decode(bl_codec *c, const bl_codeword *w, uint8_t *data)
{
    decode_block(c, w, n_block_bytes(w), c->block);
    c->sequence = w->scrambler + (w->n_blind_starts ? find_start(w, c->block[0]) : w->start);
    bl_scramble(data, c->block + w->n_service_bytes, c->sequence + w->n_service_bytes,
                w->n_bytes + BL_CRC32_BYTES);
    c->crc = bl_crc32(w->crc_seed, data, w->n_bytes);
    return w->check ? w->check(data, (size_t)w->n_bytes + BL_CRC32_BYTES)
                    : bl_get_le(data + w->n_bytes, BL_CRC32_BYTES) == c->crc;
}
