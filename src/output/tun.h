/* A TUN device: IP packets to and from the kernel. */
#ifndef BEAMLOOP_OUTPUT_TUN_H
#define BEAMLOOP_OUTPUT_TUN_H

#include <beamloop/types.h>

/* Returns a descriptor that never blocks, or -1. The caller's user sets addresses and routes. */
int bl_tun_open(const char *name, bl_error *error);

/* The same for one direction, so that a transmitter and a receiver can share the device. */
int bl_tun_open_half(const char *name, bool reads, bl_error *error);

typedef struct {
    uint8_t bytes[16];
    int n_bytes; /* 4 or 16; 0 if the packet is not IP */
} bl_ip_address;

bl_ip_address bl_ip_address_of(const uint8_t *packet, int n_bytes, bool destination);

#endif
