/*
 * A transfer's tag: the low byte of its first packet's CRC-32, XORed with a mark. A mark from 128
 * on is a check on the whole file. A lower one only tells the transfer from its neighbours.
 * docs/air-interface.md has the rule.
 */
#ifndef BEAMLOOP_MAC_TRANSFER_TAG_H
#define BEAMLOOP_MAC_TRANSFER_TAG_H

#include <stdbool.h>
#include <stdint.h>

enum {
    BL_TAG_CHECKS = 128,
    BL_TAG_FIRST_CHECKED = 16, /* programs that make their own packets count tags up from 0 */
    /* Two packets cannot be spliced: with the same first one, either ending gives a true file. */
    BL_TAG_MIN_CHECKED_PACKETS = 3,
};

static inline uint8_t bl_tag_of_file(uint32_t first_crc, uint32_t file_crc)
{
    /* Knuth's multiplicative hash, so that every bit of the CRC counts and no edit cancels out. */
    const uint8_t tag = (uint8_t)(first_crc ^ (BL_TAG_CHECKS | (file_crc * 2654435761u) >> 25));
    return tag < BL_TAG_FIRST_CHECKED ? tag + BL_TAG_FIRST_CHECKED : tag;
}

static inline uint8_t bl_tag_of_stream(uint32_t first_crc, uint32_t mark)
{
    return (uint8_t)(first_crc ^ mark % BL_TAG_CHECKS);
}

static inline bool bl_tag_contradicts(uint8_t tag, uint32_t first_crc, uint32_t file_crc)
{
    return (tag ^ first_crc) & BL_TAG_CHECKS && tag >= BL_TAG_FIRST_CHECKED &&
           tag != bl_tag_of_file(first_crc, file_crc);
}

#endif
