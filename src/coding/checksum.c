/* CRC-32, which zlib computes, CRC-16 and CRC-8. checksum.h has the generators. */
#include "coding/checksum.h"

#include <string.h>
#include <zlib.h>

uint32_t bl_crc32(uint32_t crc, const uint8_t *bytes, size_t n_bytes)
{
    return n_bytes ? (uint32_t)crc32_z(crc, bytes, n_bytes) : crc;
}

uint16_t bl_crc16(const uint8_t *bytes, size_t n_bytes)
{
    uint16_t crc = 0xffff;
    for (size_t i = 0; i < n_bytes; i++) {
        crc ^= (uint16_t)(bytes[i] << 8);
        for (int bit = 0; bit < 8; bit++)
            crc = (uint16_t)(crc << 1 ^ (crc & 0x8000 ? 0x1021 : 0));
    }
    return crc;
}

uint8_t bl_crc8(uint64_t bits, int n_bits)
{
    enum { REVERSED_GENERATOR = 0xe0 };
    unsigned crc = 0xff;
    for (int i = 0; i < n_bits; i++)
        crc = crc >> 1 ^ ((crc ^ bits >> i) & 1 ? REVERSED_GENERATOR : 0);
    return (uint8_t)~crc;
}

uint64_t bl_count_bit_errors(const uint8_t *a, const uint8_t *b, size_t n_bytes)
{
    uint64_t count = 0;
    if (memcmp(a, b, n_bytes) != 0)
        for (size_t i = 0; i < n_bytes; i++)
            count += __builtin_popcount(a[i] ^ b[i]);
    return count;
}
