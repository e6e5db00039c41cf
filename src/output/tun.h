/* A TUN device: IP packets to and from the kernel. */
#ifndef BEAMLOOP_OUTPUT_TUN_H
#define BEAMLOOP_OUTPUT_TUN_H

#include <beamloop/types.h>

/* Returns a descriptor that never blocks, or -1. The caller's user sets addresses and routes. */
int bl_tun_open(const char *name, bl_error *error);

/* The same for one direction, so that a transmitter and a receiver can share the device. */
int bl_tun_open_half(const char *name, bool reads, bl_error *error);

#endif
