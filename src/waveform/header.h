/* The header, checksum and scrambler of Beamloop's own frames. docs/air-interface.md has them. */
#ifndef BEAMLOOP_WAVEFORM_HEADER_H
#define BEAMLOOP_WAVEFORM_HEADER_H

#include "core/arena.h"

#include <beamloop/tx.h>

enum { BL_MAX_HEADER_BYTES = 16, BL_HEADER_BITS = 96, BL_SCRAMBLER_STARTS = 4096 };

typedef enum { BL_HEADER_OK, BL_HEADER_DAMAGED, BL_HEADER_UNSUPPORTED } bl_header_status;

void bl_header_write(int version, const bl_packet *packet, uint8_t *header);
/* The caller still has to check that its waveform has the MCS. */
bl_header_status bl_header_read(int version, const uint8_t *header, bl_packet *packet);

/* It covers the header's fields too, so a header that only seemed good delivers nothing. */
uint32_t bl_packet_checksum(int version, const bl_packet *packet);

/* Long enough for any packet from any start. */
const uint8_t *bl_make_scrambler(bl_arena *arena);

/* Where in that a packet's sequence starts. */
const uint8_t *bl_packet_sequence(const uint8_t *scrambler, const bl_packet *packet);

#endif
