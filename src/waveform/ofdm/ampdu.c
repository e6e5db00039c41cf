/* Builds and parses A-MPDUs. ampdu.h draws one. */
#include "waveform/ofdm/ampdu.h"

#include "coding/checksum.h"
#include "core/numeric.h"

#include <string.h>

enum { DELIMITER_BYTES = 4, LENGTH_SHIFT = 4, SIGNATURE = 0x4e };

size_t bl_ampdu_n_bytes(const bl_packet *packets, int n_packets)
{
    size_t n_bytes = 0;
    for (int i = 0; i < n_packets; i++)
        n_bytes = bl_round_up(n_bytes, DELIMITER_BYTES) + DELIMITER_BYTES + packets[i].n_bytes +
                  BL_CRC32_BYTES;
    return n_bytes;
}

void bl_ampdu_build(const bl_packet *packets, int n_packets, uint8_t *bytes)
{
    size_t at = 0;
    for (const bl_packet *p = packets; p < packets + n_packets; p++) {
        while (at % DELIMITER_BYTES)
            bytes[at++] = 0;
        uint8_t *delimiter = bytes + at, *mpdu = delimiter + DELIMITER_BYTES;
        bl_put_le(delimiter, (p->n_bytes + BL_CRC32_BYTES) << LENGTH_SHIFT, 2);
        delimiter[2] = bl_crc8(bl_get_le(delimiter, 2), 16);
        delimiter[3] = SIGNATURE;
        if (p->n_bytes)
            memcpy(mpdu, p->data, p->n_bytes);
        bl_put_le(mpdu + p->n_bytes, bl_crc32(0, mpdu, p->n_bytes), BL_CRC32_BYTES);
        at += DELIMITER_BYTES + p->n_bytes + BL_CRC32_BYTES;
    }
}

/* The length in the delimiter at the start of n_left bytes, or -1 if it is damaged or too long. */
static int read_delimiter(const uint8_t *delimiter, size_t n_left)
{
    const uint64_t word = bl_get_le(delimiter, 2), length = word >> LENGTH_SHIFT;
    const bool is_good = delimiter[3] == SIGNATURE && delimiter[2] == bl_crc8(word, 16) &&
                         length <= n_left - DELIMITER_BYTES && (!length || length > BL_CRC32_BYTES);
    return is_good ? (int)length : -1;
}

bool bl_ampdu_next(const uint8_t *bytes, size_t n_bytes, size_t *at, bl_subframe *subframe)
{
    size_t from = *at;
    for (; *at + DELIMITER_BYTES <= n_bytes; *at += DELIMITER_BYTES) {
        const int length = read_delimiter(bytes + *at, n_bytes - *at);
        if (length < 0)
            continue;
        /* Damage that is too short to have held a frame has only hit filler. */
        if (*at - from > DELIMITER_BYTES + BL_CRC32_BYTES)
            break;
        from = *at + DELIMITER_BYTES;
        if (!length)
            continue;
        const size_t n_data = (size_t)length - BL_CRC32_BYTES;
        *subframe = (bl_subframe){from, n_data,
                                  bl_crc32(0, bytes + from, n_data) ==
                                      bl_get_le(bytes + from + n_data, BL_CRC32_BYTES)};
        *at = bl_round_up(from + (size_t)length, DELIMITER_BYTES);
        return true;
    }
    if (*at + DELIMITER_BYTES > n_bytes)
        *at = n_bytes;
    if (*at <= from + DELIMITER_BYTES + BL_CRC32_BYTES)
        return false;
    const size_t n_damaged = BL_MIN(*at - from - DELIMITER_BYTES, BL_MAX_SUBFRAME_BYTES);
    *subframe = (bl_subframe){from + DELIMITER_BYTES, n_damaged - BL_CRC32_BYTES, false};
    return true;
}

bool bl_ampdu_is_good(const uint8_t *bytes, size_t n_bytes)
{
    bl_subframe subframe = {0};
    for (size_t at = 0; bl_ampdu_next(bytes, n_bytes, &at, &subframe) && subframe.ok;)
        continue;
    return subframe.ok;
}
