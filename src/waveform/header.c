#include "waveform/header.h"

#include "coding/checksum.h"
#include "coding/scrambler.h"

enum {
    HEADER_FIELD_BYTES = 10,
    LAST_FLAG = 1 << 14,
    PATTERN_FLAG = 1 << 15,
    SPARSE_BYTES = 1024, /* the register's first, which are mostly zeros */
    SCRAMBLER_BYTES = BL_SCRAMBLER_STARTS + BL_MAX_PACKET_BYTES + 2 * BL_MAX_FFT,
};

void bl_header_write(int version, const bl_packet *packet, uint8_t *header)
{
    header[0] = (uint8_t)(version | packet->mcs << 4);
    bl_put_le(
        header + 1,
        packet->n_bytes | (packet->last ? LAST_FLAG : 0) | (packet->pattern ? PATTERN_FLAG : 0), 2);
    header[3] = packet->user;
    bl_put_le(header + 4, packet->sequence, 4);
    header[8] = packet->transfer;
    header[9] = packet->copies_left;
    bl_put_le(header + HEADER_FIELD_BYTES, bl_crc16(header, HEADER_FIELD_BYTES), 2);
}

bl_header_status bl_header_read(int version, const uint8_t *header, bl_packet *packet)
{
    if (bl_get_le(header + HEADER_FIELD_BYTES, 2) != bl_crc16(header, HEADER_FIELD_BYTES))
        return BL_HEADER_DAMAGED;
    const uint64_t length = bl_get_le(header + 1, 2);
    *packet = (bl_packet){.n_bytes = length % LAST_FLAG,
                          .mcs = header[0] >> 4,
                          .sequence = (uint32_t)bl_get_le(header + 4, 4),
                          .user = header[3],
                          .transfer = header[8],
                          .copies_left = header[9],
                          .last = length & LAST_FLAG,
                          .pattern = length & PATTERN_FLAG};
    const bool empty_transfer = packet->last && packet->sequence == 0;
    const bool known = (header[0] & 15) == version && packet->mcs < BL_N_MCS &&
                       packet->n_bytes <= BL_MAX_PACKET_BYTES &&
                       (packet->n_bytes > 0 || empty_transfer);
    return known ? BL_HEADER_OK : BL_HEADER_UNSUPPORTED;
}

const uint8_t *bl_make_scrambler(bl_arena *arena)
{
    uint8_t *scrambler = BL_NEW(arena, uint8_t, SCRAMBLER_BYTES);
    if (!scrambler)
        return NULL;
    bl_scrambler_sequence(scrambler, SCRAMBLER_BYTES, 23, 18);
    return scrambler + SPARSE_BYTES;
}

void bl_packet_protect(int version, const bl_packet *packet, bl_codeword *codeword)
{
    uint8_t header[BL_MAX_HEADER_BYTES];
    bl_header_write(version, packet, header);
    codeword->crc_seed = bl_crc32(0, header, HEADER_FIELD_BYTES);
    /* The steps are arbitrary primes: successive packets, copies and users start far apart. */
    const uint32_t start = packet->sequence * 61u + packet->copies_left * 509u + packet->user * 7u;
    codeword->start = (int)(start % BL_SCRAMBLER_STARTS);
}
