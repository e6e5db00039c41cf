/* The header, CRC seed and scrambler of Beamloop's own frames, as in docs/air-interface.md. */
#ifndef BEAMLOOP_WAVEFORM_HEADER_H
#define BEAMLOOP_WAVEFORM_HEADER_H

#include "coding/codec.h"

#include <beamloop/tx.h>

enum { BL_MAX_HEADER_BYTES = 16, BL_HEADER_BITS = 96, BL_SCRAMBLER_STARTS = 4096 };

typedef enum { BL_HEADER_OK, BL_HEADER_DAMAGED, BL_HEADER_UNSUPPORTED } bl_header_status;

void bl_header_write(int version, const bl_packet *packet, uint8_t *header);
/* The caller still has to check that its waveform has the MCS. */
bl_header_status bl_header_read(int version, const uint8_t *header, bl_packet *packet);

/* Long enough for any packet from any start. */
const uint8_t *bl_make_scrambler(bl_arena *arena);

/*
 * Sets the payload's start in that scrambler, and its CRC seed. So the CRC covers the header's
 * fields too, and a header that only seemed good delivers nothing.
 */
void bl_packet_protect(int version, const bl_packet *packet, bl_codeword *codeword);

#endif
