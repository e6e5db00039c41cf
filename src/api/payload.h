/* What the options ask `tx` to send: a file, the test pattern or datagrams. */
#ifndef BEAMLOOP_API_PAYLOAD_H
#define BEAMLOOP_API_PAYLOAD_H

#include "api/datagrams.h"

#include "mac/packetizer.h"

typedef struct {
    bl_options options; /* with this user's number and file */
    bl_packetizer packets;
    bl_datagrams datagrams;
    bool idle; /* no datagram has come, but one still may */
} bl_payload;

/* Whether the options name none, so that bl_tx_send brings the packets. */
bool bl_payload_is_from_caller(const bl_options *options);

/* Reads `in`, `udp`, `tun` or `packets`, `packet-size`, `mcs`, `user`, `repeat` and `seed`. */
bool bl_payload_open(bl_payload *payload, const bl_options *options, const bl_profile *profile,
                     bl_error *error);
void bl_payload_close(bl_payload *payload);

/* Sets *packet to NULL after the last, when interrupted, or while idle. */
bool bl_payload_next(bl_payload *payload, const bl_packet **packet, bl_error *error);

#endif
