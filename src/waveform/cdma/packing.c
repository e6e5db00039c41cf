/* A CDMA frame's header and payload to symbols, and symbols to LLRs. See packing.h. */
#include "waveform/cdma/packing.h"

#include "core/numeric.h"
#include "multiuser/block.h"
#include "waveform/waveform.h"

#include <string.h>

enum { ROW = BL_PACKING_ROW, MAX_PADDING_BYTES = ROW + 2 };

void bl_packing_init(bl_packing *p, bl_arena *arena, const bl_profile *profile,
                     int max_packet_bytes)
{
    *p = (bl_packing){.version = profile->waveform == BL_WAVEFORM_MC_CDMA ? 1 : 2,
                      .max_packet_bytes = max_packet_bytes,
                      .scrambler = bl_make_scrambler(arena)};
    for (int k = 0; k < ROW; k++)
        p->mask[k] = 1;
    for (bl_mcs mcs = 0; mcs < BL_N_MCS; mcs++)
        if (bl_profile_has_mcs(profile, mcs))
            bl_mapper_init(&p->mappers[mcs], arena, mcs, BL_FEC_CONVOLUTIONAL, p->mask, ROW,
                           bl_interleave_golden);
}

int bl_packing_bits_per_symbol(const bl_packing *p, bl_mcs mcs)
{
    return p->mappers[mcs].bits_per_cell + (bl_mcs_is_differential(mcs) ? BL_PSK : 0);
}

int bl_packing_n_symbols(const bl_packing *p, const bl_packet *packet)
{
    return ROW * bl_codec_n_symbols(&p->mappers[packet->mcs], (int)packet->n_bytes);
}

int bl_packing_max_bytes(int n_symbols)
{
    return n_symbols / ROW - BL_CRC32_BYTES - 1;
}

void bl_packer_init(bl_packer *x, bl_arena *arena, const bl_packing *p)
{
    const size_t n_bytes = (size_t)p->max_packet_bytes + BL_MAX_HEADER_BYTES + MAX_PADDING_BYTES;
    *x = (bl_packer){.kernels = bl_kernels_get(), .packing = p};
    bl_codec_init(&x->codec, arena, n_bytes);
}

static bl_codeword header_codeword(const bl_packing *p)
{
    return (bl_codeword){.mapper = &p->mappers[BL_MCS_BPSK_1_2],
                         .n_symbols = BL_HEADER_SYMBOLS / ROW,
                         .time_interleaved = true,
                         .n_bytes = BL_HEADER_BITS / 8};
}

/* Each row is one symbol to the codec. */
static bl_codeword payload_codeword(const bl_packing *p, const bl_packet *packet)
{
    bl_codeword codeword = {.mapper = &p->mappers[packet->mcs],
                            .n_symbols = bl_packing_n_symbols(p, packet) / ROW,
                            .time_interleaved = true,
                            .n_bytes = (int)packet->n_bytes,
                            .scrambler = p->scrambler};
    bl_packet_protect(p->version, packet, &codeword);
    return codeword;
}

static void map_rows(const bl_codeword *w, bl_mcs mcs, const uint8_t *coded, bl_cf32 *symbols)
{
    const bl_mapper *mapper = w->mapper;
    for (int row = 0; row < w->n_symbols; row++, coded += mapper->n_coded) {
        float plane[2 * ROW];
        if (bl_mcs_is_differential(mcs)) {
            bl_psk_map(mapper->bits_per_cell, coded, ROW, symbols + row * ROW);
            continue;
        }
        bl_mapper_map(mapper, coded, plane);
        for (int k = 0; k < ROW; k++)
            symbols[row * ROW + k] = CMPLXF(plane[k], plane[ROW + k]);
    }
}

static void demap_rows(bl_packer *x, const bl_codeword *w, bl_mcs mcs, const bl_cf32 *symbols,
                       const float *sinr)
{
    const bl_mapper *mapper = w->mapper;
    int8_t *llr = bl_codec_llrs(&x->codec, w);
    for (int row = 0; row < w->n_symbols; row++, llr += mapper->n_coded) {
        float plane[2 * ROW];
        if (bl_mcs_is_differential(mcs)) {
            bl_psk_demap(mapper->bits_per_cell, symbols + row * ROW, sinr + row * ROW, ROW, llr);
            continue;
        }
        x->kernels->split(plane, symbols + row * ROW, ROW);
        bl_mapper_demap(mapper, x->kernels, plane, sinr + row * ROW, llr);
    }
}

void bl_pack_header(bl_packer *x, const bl_packet *packet, bl_cf32 *symbols)
{
    const bl_codeword w = header_codeword(x->packing);
    uint8_t header[BL_MAX_HEADER_BYTES];
    bl_header_write(x->packing->version, packet, header);
    map_rows(&w, BL_MCS_BPSK_1_2, bl_codec_encode_bare(&x->codec, &w, header), symbols);
}

void bl_pack_payload(bl_packer *x, const bl_packet *packet, bl_cf32 *symbols)
{
    const bl_codeword w = payload_codeword(x->packing, packet);
    map_rows(&w, packet->mcs, bl_codec_encode(&x->codec, &w, packet->data), symbols);
}

bl_header_status bl_unpack_header(bl_packer *x, const bl_cf32 *symbols, const float *sinr,
                                  bl_packet *packet)
{
    const bl_codeword w = header_codeword(x->packing);
    uint8_t header[BL_MAX_HEADER_BYTES];
    demap_rows(x, &w, BL_MCS_BPSK_1_2, symbols, sinr);
    bl_codec_decode_bare(&x->codec, &w, header);
    const bl_header_status status = bl_header_read(x->packing->version, header, packet);
    return status == BL_HEADER_OK && (packet->n_bytes > (size_t)x->packing->max_packet_bytes ||
                                      !x->packing->mappers[packet->mcs].n_bits)
               ? BL_HEADER_UNSUPPORTED
               : status;
}

bool bl_unpack_payload(bl_packer *x, const bl_cf32 *symbols, const float *sinr, bl_packet *packet,
                       uint8_t *data)
{
    const bl_codeword w = payload_codeword(x->packing, packet);
    demap_rows(x, &w, packet->mcs, symbols, sinr);
    packet->data = data;
    return bl_codec_decode(&x->codec, &w, data);
}
