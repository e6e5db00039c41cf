/* --udp and --tun on the point-to-point link: one datagram is one packet. */
#ifndef BEAMLOOP_TOOLS_COMMON_DATAGRAMS_H
#define BEAMLOOP_TOOLS_COMMON_DATAGRAMS_H

#include "common/cli.h"

#include <jansson.h>

/* All zero is a closed one. */
typedef struct {
    const char *name; /* NULL unless it is open */
    int fd;
    uint64_t n_dropped;
} datagrams;

/* Does nothing without either option. `to_air` is for the transmitter. */
bool datagrams_open(datagrams *datagrams, const cli_options *options, bool to_air, bl_error *error);

/* Waits a moment for one. *n_bytes is 0 if none came, or if it was dropped as empty or too long. */
bool datagrams_take(datagrams *datagrams, uint8_t *data, size_t max_bytes, size_t *n_bytes,
                    bl_error *error);

/* Never waits: what the system will not take is dropped. */
void datagrams_give(datagrams *datagrams, const uint8_t *data, size_t n_bytes);

/* Warns of those that were dropped, and adds their count to a summary. */
void datagrams_summarise(const datagrams *datagrams, json_t *fields);

void datagrams_close(datagrams *datagrams);

#endif
