/*
 * What base and mobiles tell each other. docs/air-interface.md has the bytes.
 *
 * A grant is for one uplink frame, and holds settings rather than changes to them. So a mobile that
 * misses one stays silent for that frame, and the base always knows what each frame was sent with.
 */
#ifndef BEAMLOOP_CELL_MESSAGES_H
#define BEAMLOOP_CELL_MESSAGES_H

#include "mac/arq.h"
#include "waveform/ofdma/layout.h"

enum {
    BL_SEGMENT_HEAD_BYTES = 7,
    BL_BEAM_HEAD_BYTES = 11 + BL_SEGMENT_HEAD_BYTES,
    BL_STATUS_FRAMES = 8, /* that a mobile's block acknowledgement covers */
    BL_NOBODY = -1,
    BL_MAX_SUBARRAYS = 4,
    BL_BEAM_TRANSFER = 1, /* in a beam's header, beside the low byte of its user */
    BL_MAX_GRANTS = BL_MAX_SLOTS + BL_FIRST_CODES,
    BL_MAX_BACKOFF_DB = 40,
};

/* In a refusal's `ack`: the cell has room, but has forgotten the mobile's streams. */
enum { BL_REFUSAL_RESTART = 1 };

/* One layer of one block, in one uplink frame. A map of them goes layer by layer. */
typedef struct {
    int owner; /* an index among the grants beside the map, or BL_NOBODY */
    bl_mcs mcs;
} bl_block_use;

typedef struct {
    uint16_t epoch; /* new each time that the base starts */
    uint32_t frame;
    bool is_steered; /* the bursts that follow do not go the broadcast's way */
    int n_blocks, n_layers, n_grants, n_segments;
    bl_grant grants[BL_MAX_GRANTS];
    bl_block_use map[BL_MAX_SLOTS];
    bool arrived[BL_MAX_SLOTS]; /* the block acknowledgement of uplink frame `frame` - n_ahead */
    bl_segment segments[BL_MAX_SLOTS];
} bl_control;

/* Follows the broadcast: one mobile's data, or a subarray's sounding. */
typedef struct {
    bool is_sounding; /* then the segment is empty */
    uint16_t epoch;
    uint32_t frame;
    int subarray;
    bl_segment segment;
} bl_beam_message;

/* A mobile's answer to those. All zero is none. */
typedef struct {
    bool heard_beam, has_subarray;
    int subarray; /* that arrives best */
    bl_mcs mcs;   /* that a burst to it could carry; 0 if it cannot tell */
} bl_beam_report;

typedef struct {
    uint32_t ack;
    uint8_t arrived;   /* bit i: a segment came i + 1 frames before the grant */
    int backlog_bytes; /* left after this frame; it arrives rounded up to a power of two */
    bl_beam_report report;
} bl_uplink_status;

typedef struct {
    uint8_t run;    /* new each time that the mobile starts its streams */
    bool signs_off; /* this frame is its last */
    bool has_status;
    bool is_version_1; /* then its offset has 16 bits, and its status only a report */
    bl_uplink_status status;
    bl_segment segment;
} bl_uplink_head;

typedef enum { BL_CONTROL_OK, BL_CONTROL_DAMAGED, BL_CONTROL_FOREIGN } bl_control_status;

static inline uint16_t bl_token(uint32_t frame, int first_code, int second_code)
{
    return (uint16_t)((frame * BL_FIRST_CODES + first_code) * BL_SECOND_CODES + second_code);
}

/* The number that the ARQ knows an uplink packet by. */
static inline uint32_t bl_packet_number(uint32_t frame, int block)
{
    return frame * BL_MAX_SLOTS + (uint32_t)block;
}

/* Rounds a grant's settings to what its bytes can hold, within their limits. */
void bl_grant_round(const bl_layout *layout, bl_grant *grant);

/* Returns the length. */
int bl_control_write(const bl_layout *layout, const bl_control *control, uint8_t *bytes);

/* Accepts nothing unless all of it is sound. Segments point into the bytes. */
bl_control_status bl_control_read(const bl_layout *layout, const uint8_t *bytes, size_t n_bytes,
                                  bl_control *control);

/* The same for these. Neither reader takes the other's message. */
int bl_beam_message_write(const bl_layout *layout, const bl_beam_message *message, uint8_t *bytes);
bool bl_beam_message_read(const bl_layout *layout, const uint8_t *bytes, size_t n_bytes,
                          bl_beam_message *message);

/* The stream's bytes that a packet of n_bytes holds. */
static inline int bl_uplink_room(int n_bytes, bool has_status)
{
    return n_bytes - BL_UPLINK_HEAD_BYTES - (has_status ? BL_UPLINK_STATUS_BYTES : 0);
}

/* A packet has at least BL_MIN_UPLINK_BYTES. Version 1 is read, for replays, but not written. */
void bl_uplink_write(const bl_uplink_head *head, uint8_t *packet, int n_bytes);
bool bl_uplink_read(const uint8_t *packet, int n_bytes, bool is_version_1, bl_uplink_head *head);

#endif
