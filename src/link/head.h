/* The control fields and segments of a link's frame, which docs/air-interface.md lays out. */
#ifndef BEAMLOOP_LINK_HEAD_H
#define BEAMLOOP_LINK_HEAD_H

#include "mac/arq.h"

#include <beamloop/tx.h>

enum { BL_LINK_HEAD_BYTES = 53, BL_LINK_SEGMENT_BYTES = 6, BL_LINK_MAX_SEGMENTS = 8 };

/* Random numbers, of which 0 is none. pairing.h says what they are for. */
typedef struct {
    uint32_t from, to, invite, accept;
} bl_link_names;

typedef struct {
    uint32_t link; /* the CRC-32 of its name */
    bl_link_names names;
    bool is_seeking, has_file, is_done;
    int n_antennas; /* that the sender receives on */
    uint32_t frame;
    /* A block acknowledgement, as bl_arq_settle takes it; then the cumulative one, and flow
     * control. */
    uint32_t newest;
    uint64_t bitmap;
    uint32_t ack, limit;
    double sinr_db[BL_MAX_STREAMS]; /* that the sender measures for each count of streams, or NaN */
    int n_segments;
    bl_segment segments[BL_LINK_MAX_SEGMENTS];
} bl_link_head;

/* Returns the count of bytes. */
size_t bl_link_head_write(const bl_link_head *head, uint8_t *bytes);

/* The segments point into `bytes`. Returns false unless these are exactly a link's frame. */
bool bl_link_head_read(const uint8_t *bytes, size_t n_bytes, bl_link_head *head);

#endif
