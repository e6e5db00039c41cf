/* `udp` and `tun` on the point-to-point link: one datagram is one packet. */
#ifndef BEAMLOOP_API_DATAGRAMS_H
#define BEAMLOOP_API_DATAGRAMS_H

#include "api/setup.h"
#include "mac/traffic.h"

#include <jansson.h>

/* All zero is a closed one. */
typedef struct {
    const char *name; /* NULL unless it is open */
    int fd;
    const bl_options *options;
    uint64_t n_dropped;
} bl_datagrams;

/* Does nothing without either option. `to_air` is for the transmitter. */
bool bl_datagrams_open(bl_datagrams *datagrams, const bl_options *options, bool to_air,
                       bl_error *error);

/* For a link: `udp` is LISTEN or LISTEN,DESTINATION. The traffic gets the socket. */
bool bl_datagrams_open_both_ways(bl_traffic *traffic, const bl_options *options, bl_error *error);

/* Waits a moment for one. *n_bytes is 0 if none came, or if it was dropped as empty or too long. */
bool bl_datagrams_take(bl_datagrams *datagrams, uint8_t *data, size_t max_bytes, size_t *n_bytes,
                       bl_error *error);

/* Never waits: what the system will not take is dropped. */
void bl_datagrams_give(bl_datagrams *datagrams, const uint8_t *data, size_t n_bytes);

/* Warns of those that were dropped, and adds their count to a summary. */
void bl_datagrams_summarise(const bl_datagrams *datagrams, json_t *fields);

void bl_datagrams_close(bl_datagrams *datagrams);

#endif
