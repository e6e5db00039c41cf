/*
 * Shares out one uplink frame's blocks. Each mobile that is due gets its home block. The others go
 * round among those with a backlog, one at a time, and each takes the best that is left: max-min
 * fairness in air time. A mobile stops where its backlog fits, or where spreading its power further
 * would carry less:
 *
 *   bytes(n) = sum over its best n blocks of the packet that SINR[block] - 10 log10(n) allows
 */
#ifndef BEAMLOOP_CELL_ALLOCATOR_H
#define BEAMLOOP_CELL_ALLOCATOR_H

#include "cell/messages.h"
#include "cell/quality.h"

typedef struct {
    const bl_grant *grant; /* NULL for a slot that sends no packet */
    const bl_quality *quality;
    int backlog_bytes;
    bool is_due; /* if not, it has its home block only while nobody else wants it */
} bl_claim;

/* There is a claim for each slot, and the map's owners are slots. `turn` counts up. */
void bl_allocate(const bl_layout *layout, const bl_claim *claims, unsigned turn, bl_block_use *map);

#endif
