/*
 * Cyclic redundancy checks (CRCs): the remainder of a message, as a polynomial over GF(2), by a
 * generator.
 *
 *   CRC-32   0x04c11db7, lowest bit first, preset and inverted: the FCS of IEEE 802.3 and 802.11
 *   CRC-16   0x1021, highest bit first, preset to 0xffff: CRC-16/CCITT-FALSE
 *   CRC-8    0x07, lowest bit first, preset and inverted: 802.11n's HT-SIG and delimiters
 */
#ifndef BEAMLOOP_CODING_CHECKSUM_H
#define BEAMLOOP_CODING_CHECKSUM_H

#include <beamloop/types.h>

enum { BL_CRC32_BYTES = 4 };

/* The CRC-32 of IEEE 802.3, continued from crc. Start from 0. */
uint32_t bl_crc32(uint32_t crc, const uint8_t *bytes, size_t n_bytes);

/* CRC-16/CCITT-FALSE. */
uint16_t bl_crc16(const uint8_t *bytes, size_t n_bytes);

/* Of the lowest n_bits. The result's lowest bit is the first to be sent. */
uint8_t bl_crc8(uint64_t bits, int n_bits);

uint64_t bl_count_bit_errors(const uint8_t *a, const uint8_t *b, size_t n_bytes);

/* Little-endian fields of up to 8 bytes. */
static inline void bl_put_le(uint8_t *bytes, uint64_t value, int n_bytes)
{
    for (int i = 0; i < n_bytes; i++)
        bytes[i] = (uint8_t)(value >> 8 * i);
}

static inline uint64_t bl_get_le(const uint8_t *bytes, int n_bytes)
{
    uint64_t value = 0;
    for (int i = 0; i < n_bytes; i++)
        value |= (uint64_t)bytes[i] << 8 * i;
    return value;
}

#endif
