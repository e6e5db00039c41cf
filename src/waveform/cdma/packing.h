/*
 * A packet as a plain run of symbols, for the waveforms that send one or a few at a time. The
 * codec's bits go through the mapper in rows of 16 symbols, and are time-interleaved over the rows.
 * The rules are the OFDM frame's: see coding/codec.h and coding/mapper.h.
 */
#ifndef BEAMLOOP_WAVEFORM_CDMA_PACKING_H
#define BEAMLOOP_WAVEFORM_CDMA_PACKING_H

#include "waveform/header.h"

/* Symbols are mapped a row at a time. The header is BPSK: its 204 coded bits take 13 rows. */
enum { BL_PACKING_ROW = BL_ROW_STEP, BL_HEADER_SYMBOLS = 208 };

/* Tables, which never change. */
typedef struct {
    int version; /* in the header: it keeps one waveform from passing for the other */
    int max_packet_bytes;
    const uint8_t *scrambler;
    float mask[BL_PACKING_ROW];
    bl_mapper mappers[BL_N_MCS]; /* n_bits is 0 for an MCS that the profile lacks */
} bl_packing;

void bl_packing_init(bl_packing *packing, bl_arena *arena, const bl_profile *profile,
                     int max_packet_bytes);

/* As bl_decide takes it. */
int bl_packing_bits_per_symbol(const bl_packing *packing, bl_mcs mcs);

/* Of the payload. */
int bl_packing_n_symbols(const bl_packing *packing, const bl_packet *packet);

/* The longest packet that fits so many symbols at the lowest MCS. */
int bl_packing_max_bytes(int n_symbols);

/* Work space, for one thread. */
typedef struct {
    const bl_packing *packing;
    const bl_kernels *kernels;
    bl_codec codec;
} bl_packer;

void bl_packer_init(bl_packer *packer, bl_arena *arena, const bl_packing *packing);

void bl_pack_header(bl_packer *packer, const bl_packet *packet, bl_cf32 *symbols);
void bl_pack_payload(bl_packer *packer, const bl_packet *packet, bl_cf32 *symbols);

/* Both take equalised symbols, and each one's SINR. */
bl_header_status bl_unpack_header(bl_packer *packer, const bl_cf32 *symbols, const float *sinr,
                                  bl_packet *packet);

/* Sets packet->data to `data`, which gets the CRC too. Returns whether that holds. */
bool bl_unpack_payload(bl_packer *packer, const bl_cf32 *symbols, const float *sinr,
                       bl_packet *packet, uint8_t *data);

#endif
