/* A mobile's end of the ARQ: what it takes from the downlink, and how it fills its packets. */
#ifndef BEAMLOOP_CELL_MOBILE_STREAM_H
#define BEAMLOOP_CELL_MOBILE_STREAM_H

#include "cell/messages.h"

/* The caller sets the fields up to `run`; the rest start as zero. */
typedef struct {
    const bl_layout *layout;
    bl_arq_host host;
    uint16_t user;
    uint8_t run;

    uint32_t segment_frames[2 * BL_STATUS_FRAMES]; /* that brought data, by their low bits */
    bl_uplink_status status;                       /* the last one sent */
    int n_untold;                                  /* frames since then */
    bool signs_off;
    int n_statuses; /* of this frame's packets, that have yet to carry it */
} bl_mobile_stream;

void bl_mobile_stream_receive(bl_mobile_stream *stream, uint32_t frame, const bl_segment *segment);

/* Takes a member's segments and acknowledgements from a downlink message. */
void bl_mobile_stream_take_control(bl_mobile_stream *stream, const bl_control *control,
                                   const bl_grant *grant);

/* Begins the answer to downlink `frame`: n_packets, of n_bytes in all. */
void bl_mobile_stream_begin(bl_mobile_stream *stream, uint32_t frame, int n_packets, int n_bytes,
                            bl_beam_report report, bool signs_off);

/* Writes each of those in turn, or later a packet with no status. `number` is its bl_packet_number.
 */
void bl_mobile_stream_write(bl_mobile_stream *stream, uint32_t number, bool with_data,
                            uint8_t *packet, int n_bytes);

#endif
