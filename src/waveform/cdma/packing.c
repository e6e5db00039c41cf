#include "waveform/cdma/packing.h"

#include "coding/checksum.h"
#include "coding/scrambler.h"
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
    for (bl_mcs mcs = 0; mcs < BL_MCS_COUNT; mcs++)
        if (bl_profile_has_mcs(profile, mcs))
            bl_mapper_init(&p->mappers[mcs], arena, mcs, p->mask, ROW, bl_interleave_golden);
}

int bl_packing_bits_per_symbol(const bl_packing *p, bl_mcs mcs)
{
    return p->mappers[mcs].bits_per_cell + (bl_mcs_is_differential(mcs) ? BL_PSK : 0);
}

static int n_rows_for(const bl_mapper *mapper, int n_bits)
{
    return bl_ceil_div(n_bits + BL_TAIL_BITS, mapper->n_bits);
}

static int n_block_bits(const bl_packet *packet)
{
    return 8 * ((int)packet->n_bytes + BL_CRC32_BYTES);
}

int bl_packing_n_symbols(const bl_packing *p, const bl_packet *packet)
{
    return ROW * n_rows_for(&p->mappers[packet->mcs], n_block_bits(packet));
}

int bl_packing_max_bytes(int n_symbols)
{
    return n_symbols / ROW - BL_CRC32_BYTES - 1;
}

void bl_packer_init(bl_packer *x, bl_arena *arena, const bl_packing *p)
{
    const size_t n_bytes = (size_t)p->max_packet_bytes + BL_MAX_HEADER_BYTES + MAX_PADDING_BYTES;
    *x = (bl_packer){.packing = p,
                     .block = BL_NEW(arena, uint8_t, n_bytes),
                     .coded = BL_NEW(arena, uint8_t, 16 * n_bytes),
                     .spread = BL_NEW(arena, uint8_t, 16 * n_bytes)};
    bl_viterbi_init(&x->viterbi, arena, 8 * n_bytes);
}

/* The block holds n_bits, and then its padding. */
static void pack(bl_packer *x, bl_mcs mcs, int n_bits, bl_cf32 *symbols)
{
    const bl_mapper *mapper = &x->packing->mappers[mcs];
    const int n_rows = n_rows_for(mapper, n_bits), n_coded = 2 * mapper->n_bits;
    x->block[n_bits / 8] &= (uint8_t)(0xff << BL_TAIL_BITS);
    bl_convolutional_encode(x->coded, x->block, bl_ceil_div(n_rows * mapper->n_bits, 8));
    bl_time_interleave(x->spread, x->coded, n_rows, n_coded);
    for (int row = 0; row < n_rows; row++) {
        float plane[2 * ROW];
        if (bl_mcs_is_differential(mcs)) {
            bl_psk_map(mapper->bits_per_cell, x->spread + row * n_coded, ROW, symbols + row * ROW);
            continue;
        }
        bl_mapper_map(mapper, x->spread + row * n_coded, plane);
        for (int k = 0; k < ROW; k++)
            symbols[row * ROW + k] = CMPLXF(plane[k], plane[ROW + k]);
    }
}

static void unpack(bl_packer *x, bl_mcs mcs, int n_bits, const bl_cf32 *symbols, const float *sinr)
{
    const bl_mapper *mapper = &x->packing->mappers[mcs];
    const int n_rows = n_rows_for(mapper, n_bits), n_coded = 2 * mapper->n_bits;
    int8_t *spread = (int8_t *)x->spread;
    for (int row = 0; row < n_rows; row++) {
        float plane[2 * ROW];
        if (bl_mcs_is_differential(mcs)) {
            bl_psk_demap(mapper->bits_per_cell, symbols + row * ROW, sinr + row * ROW, ROW,
                         spread + row * n_coded);
            continue;
        }
        x->viterbi.kernels->split(plane, symbols + row * ROW, ROW);
        bl_mapper_demap(mapper, x->viterbi.kernels, plane, sinr + row * ROW,
                        spread + row * n_coded);
    }
    bl_time_deinterleave(x->viterbi.llr, spread, n_rows, n_coded);
    bl_viterbi_decode(&x->viterbi, n_bits, x->block);
}

void bl_pack_header(bl_packer *x, const bl_packet *packet, bl_cf32 *symbols)
{
    memset(x->block, 0, BL_MAX_HEADER_BYTES);
    bl_header_write(x->packing->version, packet, x->block);
    pack(x, BL_MCS_BPSK_1_2, BL_HEADER_BITS, symbols);
}

void bl_pack_payload(bl_packer *x, const bl_packet *packet, bl_cf32 *symbols)
{
    const size_t n_block = packet->n_bytes + BL_CRC32_BYTES;
    if (packet->n_bytes)
        memcpy(x->block, packet->data, packet->n_bytes);
    bl_put_le(x->block + packet->n_bytes, bl_packet_checksum(x->packing->version, packet),
              BL_CRC32_BYTES);
    memset(x->block + n_block, 0, MAX_PADDING_BYTES);
    bl_scramble(x->block, x->block, bl_packet_sequence(x->packing->scrambler, packet),
                n_block + MAX_PADDING_BYTES);
    pack(x, packet->mcs, n_block_bits(packet), symbols);
}

bl_header_status bl_unpack_header(bl_packer *x, const bl_cf32 *symbols, const float *sinr,
                                  bl_packet *packet)
{
    unpack(x, BL_MCS_BPSK_1_2, BL_HEADER_BITS, symbols, sinr);
    const bl_header_status status = bl_header_read(x->packing->version, x->block, packet);
    return status == BL_HEADER_OK && (packet->n_bytes > (size_t)x->packing->max_packet_bytes ||
                                      !x->packing->mappers[packet->mcs].n_bits)
               ? BL_HEADER_UNSUPPORTED
               : status;
}

bool bl_unpack_payload(bl_packer *x, const bl_cf32 *symbols, const float *sinr, bl_packet *packet,
                       uint8_t *data)
{
    unpack(x, packet->mcs, n_block_bits(packet), symbols, sinr);
    bl_scramble(data, x->block, bl_packet_sequence(x->packing->scrambler, packet),
                packet->n_bytes + BL_CRC32_BYTES);
    packet->data = data;
    return bl_get_le(data + packet->n_bytes, BL_CRC32_BYTES) ==
           bl_packet_checksum(x->packing->version, packet);
}
