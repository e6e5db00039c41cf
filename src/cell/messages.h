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
    BL_SEGMENT_HEAD_BYTES = 6,
    BL_BEAM_HEAD_BYTES = BL_CONTROL_HEAD_BYTES + 1 + BL_SEGMENT_HEAD_BYTES,
    BL_REPORT_BYTES = 1,
    BL_MAX_SUBARRAYS = 4,
    BL_BEAM_TRANSFER = 1, /* in a beam's header, beside the low byte of its user */
    BL_MAX_GRANTS = BL_MAX_SLOTS + BL_FIRST_CODES,
    BL_MAX_BACKOFF_DB = 40,
};

/* In a refusal's `ack`: the cell has room, but has forgotten the mobile's streams. */
enum { BL_REFUSAL_RESTART = 1 };

typedef struct {
    uint16_t epoch; /* new each time that the base starts */
    uint32_t frame;
    int n_grants, n_segments;
    bl_grant grants[BL_MAX_GRANTS];
    bl_segment segments[BL_MAX_SLOTS];
} bl_control;

/* Follows the broadcast, from a base with a scheme: one mobile's data, or a subarray's sounding. */
typedef struct {
    bool is_sounding; /* then the segment is empty */
    uint16_t epoch;
    uint32_t frame;
    int subarray;
    bl_segment segment;
} bl_beam_message;

/* A mobile's answer to those. All zero is none, and takes no room. */
typedef struct {
    bool heard_beam, has_subarray;
    int subarray; /* that arrives best */
    bl_mcs mcs;   /* that its beam could carry; 0 if it has heard none */
} bl_beam_report;

static inline bool bl_beam_report_is_empty(const bl_beam_report *report)
{
    return !report->heard_beam && !report->has_subarray && !report->mcs;
}

typedef struct {
    uint8_t run; /* new each time that the mobile starts its streams */
    uint16_t ack;
    bl_segment segment;
    bl_beam_report report;
} bl_uplink_head;

typedef enum { BL_CONTROL_OK, BL_CONTROL_DAMAGED, BL_CONTROL_FOREIGN } bl_control_status;

static inline uint16_t bl_token(uint32_t frame, int first_code, int second_code)
{
    return (uint16_t)((frame * BL_FIRST_CODES + first_code) * BL_SECOND_CODES + second_code);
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

/* A packet is the head, the segment, any report, and zeros. */
void bl_uplink_write(const bl_uplink_head *head, uint8_t *packet, int n_bytes);
bool bl_uplink_read(const uint8_t *packet, int n_bytes, bl_uplink_head *head);

#endif
