#include "cell/mobile_stream.h"

#include "core/numeric.h"

/* Two packets of a frame carry the status, since one may be lost. */
enum { STATUS_COPIES = 2 };
/* A frame of fewer bytes leaves it out now and then, if it has data to take its place. */
enum { ROOMY_BYTES = 64 };
/* The queue outlasts the loop's next, wider grants, and yet keeps IP's delay short. */
enum { QUEUED_FRAMES = 4, MIN_QUEUE_BYTES = 4096 };

void bl_mobile_stream_receive(bl_mobile_stream *s, uint32_t frame, const bl_segment *segment)
{
    if (segment->n_bytes)
        s->segment_frames[frame % BL_COUNT(s->segment_frames)] = frame;
    bl_arq_receive(s->host.streams, segment);
    bl_arq_wake(&s->host);
}

void bl_mobile_stream_take_control(bl_mobile_stream *s, const bl_control *c, const bl_grant *grant)
{
    bl_arq *arq = s->host.streams;
    const uint32_t heard = c->frame - (uint32_t)s->layout->n_ahead;
    bl_arq_acknowledge(arq, grant->ack);
    for (int block = 0; block < c->n_blocks; block++)
        bl_arq_settle(arq, bl_packet_number(heard, block),
                      c->arrived[grant->layer * c->n_blocks + block]);
    for (const bl_segment *segment = c->segments; segment < c->segments + c->n_segments; segment++)
        if (segment->user == s->user)
            bl_mobile_stream_receive(s, c->frame, segment);
}

static uint8_t list_arrivals(const bl_mobile_stream *s, uint32_t newest)
{
    unsigned bits = 0;
    for (uint32_t age = 0; age < BL_STATUS_FRAMES; age++)
        bits |= (unsigned)(s->segment_frames[(newest - age) % BL_COUNT(s->segment_frames)] ==
                           newest - age)
                << age;
    return (uint8_t)bits;
}

void bl_mobile_stream_begin(bl_mobile_stream *s, uint32_t frame, int n_packets, int n_bytes,
                            bl_beam_report report, bool signs_off)
{
    bl_arq *arq = s->host.streams;
    const int n_copies = BL_MIN(n_packets, STATUS_COPIES);
    const int n_room =
        n_bytes - n_packets * BL_UPLINK_HEAD_BYTES - n_copies * BL_UPLINK_STATUS_BYTES;
    const bl_uplink_status status = {.ack = (uint32_t)bl_arq_n_received(arq),
                                     .arrived = list_arrivals(s, frame - 1),
                                     .backlog_bytes = BL_MAX(bl_arq_backlog_bytes(arq) - n_room, 0),
                                     .report = report};
    const bool has_news = status.ack != s->status.ack || status.arrived || report.heard_beam;
    const bool is_tight = n_bytes < ROOMY_BYTES && status.backlog_bytes &&
                          s->status.backlog_bytes && !bl_layout_has_cdma(s->layout);
    const bool tells =
        ++s->n_untold >= (has_news ? 2 : BL_STATUS_FRAMES / 2) || !is_tight || signs_off;
    s->signs_off = signs_off;
    s->n_statuses = tells ? n_copies : 0;
    if (tells) {
        s->status = status;
        s->n_untold = 0;
    }
    arq->max_unsent = BL_MAX(QUEUED_FRAMES * n_room, MIN_QUEUE_BYTES);
}

void bl_mobile_stream_write(bl_mobile_stream *s, uint32_t number, bool with_data, uint8_t *packet,
                            int n_bytes)
{
    bl_uplink_head head = {.run = s->run,
                           .signs_off = s->signs_off,
                           .has_status = s->n_statuses > 0,
                           .status = s->status};
    s->n_statuses -= head.has_status;
    head.segment = bl_arq_take(s->host.streams,
                               with_data ? bl_uplink_room(n_bytes, head.has_status) : 0, number);
    head.segment.user = s->user;
    bl_uplink_write(&head, packet, n_bytes);
}
