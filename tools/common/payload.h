/* Cuts a file or the test pattern into packets, for one or more passes, or takes datagrams. */
#ifndef BEAMLOOP_TOOLS_COMMON_PAYLOAD_H
#define BEAMLOOP_TOOLS_COMMON_PAYLOAD_H

#include "common/datagrams.h"

typedef struct {
    const char *name;
    FILE *file;  /* NULL for the pattern */
    FILE *spool; /* keeps the first pass for the later ones */
    datagrams datagrams;
    bool idle; /* no datagram has come, but one still may */
    uint64_t n_packets, n_given;
    size_t packet_bytes;
    bl_packet packet;
    uint8_t data[BL_MAX_PACKET_BYTES];
} payload;

/* Reads --in, --udp, --tun or --packets, --packet-size, --mcs, --user, --repeat and --seed. */
bool payload_open(payload *payload, const cli_options *options, const bl_profile *profile,
                  bl_file_set *files, bl_error *error);
void payload_close(payload *payload);

/* Sets *packet to NULL after the last, when interrupted, or while idle. */
bool payload_next(payload *payload, const bl_packet **packet, bl_error *error);

#endif
