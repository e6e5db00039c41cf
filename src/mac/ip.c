#include "mac/ip.h"

#include <string.h>

/* The headers are those of RFC 791 and RFC 8200. */
static bl_ip_address address_of(const uint8_t *packet, int n_bytes, bool destination)
{
    const int version = n_bytes > 0 ? packet[0] >> 4 : 0;
    bl_ip_address address = {.n_bytes = version == 4 && n_bytes >= 20   ? 4
                                        : version == 6 && n_bytes >= 40 ? 16
                                                                        : 0};
    if (address.n_bytes)
        memcpy(address.bytes, packet + (version == 4 ? 12 : 8) + destination * address.n_bytes,
               address.n_bytes);
    return address;
}

static bool holds(const bl_ip_addresses *addresses, const bl_ip_address *address)
{
    for (int i = 0; address->n_bytes && i < BL_ADDRESSES_PER_PEER; i++)
        if (addresses->latest[i].n_bytes == address->n_bytes &&
            !memcmp(addresses->latest[i].bytes, address->bytes, address->n_bytes))
            return true;
    return false;
}

void bl_ip_learn_source(bl_ip_addresses *addresses, const uint8_t *packet, int n_bytes)
{
    const bl_ip_address source = address_of(packet, n_bytes, false);
    if (source.n_bytes && !holds(addresses, &source))
        addresses->latest[addresses->n_learnt++ % BL_ADDRESSES_PER_PEER] = source;
}

bool bl_ip_is_destination(const bl_ip_addresses *addresses, const uint8_t *packet, int n_bytes)
{
    const bl_ip_address destination = address_of(packet, n_bytes, true);
    return holds(addresses, &destination);
}
