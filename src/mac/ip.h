/* The IPv4 and IPv6 addresses behind one peer, learnt from the packets that it sends. */
#ifndef BEAMLOOP_MAC_IP_H
#define BEAMLOOP_MAC_IP_H

#include <stdbool.h>
#include <stdint.h>

enum { BL_ADDRESSES_PER_PEER = 4 }; /* one of IPv4, and the few that IPv6 gives an interface */

typedef struct {
    uint8_t bytes[16];
    int n_bytes; /* 4 or 16; 0 if the packet is not IP */
} bl_ip_address;

/* All zero is an empty one. The newest address replaces the oldest. */
typedef struct {
    bl_ip_address latest[BL_ADDRESSES_PER_PEER];
    unsigned n_learnt;
} bl_ip_addresses;

void bl_ip_learn_source(bl_ip_addresses *addresses, const uint8_t *packet, int n_bytes);
bool bl_ip_is_destination(const bl_ip_addresses *addresses, const uint8_t *packet, int n_bytes);

#endif
