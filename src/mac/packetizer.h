/*
 * Cuts one transfer into numbered packets: a file, the test pattern, or datagrams as they come.
 * reassembly.h puts them together again.
 */
#ifndef BEAMLOOP_MAC_PACKETIZER_H
#define BEAMLOOP_MAC_PACKETIZER_H

#include "mac/source.h"

#include <beamloop/tx.h>

#include <stdio.h>

/* The caller sets the fields up to `packet`; the rest start as zero. */
typedef struct {
    const char *path;   /* "-" for standard input; NULL for the pattern or for datagrams */
    uint64_t n_packets; /* of the pattern or of datagrams; 0 for no end */
    size_t packet_bytes;
    bool (*interrupted)(void); /* tells a read that a signal broke from a fault; may be NULL */
    uint8_t seed, chance;      /* for the tag; the second only where the contents cannot be known */
    bl_packet packet;          /* its mcs, user and copies_left */

    bl_source source;
    FILE *spool;   /* keeps the first pass for the later ones */
    bool gave_all; /* at least once */
    uint64_t n_given;
    uint8_t data[BL_MAX_PACKET_BYTES];
} bl_packetizer;

/* Close it even on failure. */
bool bl_packetizer_open(bl_packetizer *packetizer, bl_error *error);
void bl_packetizer_close(bl_packetizer *packetizer);

static inline bool bl_packetizer_has_ended(const bl_packetizer *packetizer)
{
    return packetizer->packet.last && !packetizer->packet.copies_left;
}

/* Of the file or the pattern. Sets *packet to NULL after the last, or when interrupted. */
bool bl_packetizer_next(bl_packetizer *packetizer, const bl_packet **packet, bl_error *error);

/* Makes a packet of the datagram that the caller has put in `data`. */
const bl_packet *bl_packetizer_wrap(bl_packetizer *packetizer, size_t n_bytes);

#endif
