/* What the options ask `tx` to send: a file, the test pattern or datagrams. */
#ifndef BEAMLOOP_TOOLS_COMMON_PAYLOAD_H
#define BEAMLOOP_TOOLS_COMMON_PAYLOAD_H

#include "common/datagrams.h"

#include "mac/packetizer.h"

typedef struct {
    bl_packetizer packets;
    datagrams datagrams;
    bool idle; /* no datagram has come, but one still may */
} payload;

/* Reads --in, --udp, --tun or --packets, --packet-size, --mcs, --user, --repeat and --seed. */
bool payload_open(payload *payload, const cli_options *options, const bl_profile *profile,
                  bl_file_set *files, bl_error *error);
void payload_close(payload *payload);

/* Sets *packet to NULL after the last, when interrupted, or while idle. */
bool payload_next(payload *payload, const bl_packet **packet, bl_error *error);

#endif
