#include "mac/arq.h"

#include "coding/checksum.h"
#include "core/numeric.h"

#include <string.h>

bool bl_arq_put(bl_arq *s, int kind, const uint8_t *data, int n_bytes)
{
    if (n_bytes > BL_MAX_MESSAGE_BYTES ||
        s->n_queued + BL_MESSAGE_HEAD_BYTES + n_bytes > BL_ARQ_WINDOW_BYTES)
        return false;
    uint8_t *message = s->outgoing + s->n_queued;
    message[0] = (uint8_t)kind;
    bl_put_le(message + 1, n_bytes, 2);
    if (n_bytes)
        memcpy(message + BL_MESSAGE_HEAD_BYTES, data, n_bytes);
    s->n_queued += BL_MESSAGE_HEAD_BYTES + n_bytes;
    return true;
}

bl_segment bl_arq_take(bl_arq *s, int max_bytes)
{
    const bl_segment segment = {.offset = (uint16_t)(s->n_acked + s->n_sent),
                                .n_bytes = BL_CLAMP(s->n_queued - s->n_sent, 0, max_bytes),
                                .data = s->outgoing + s->n_sent};
    s->n_sent += segment.n_bytes;
    s->n_ever_sent = BL_MAX(s->n_ever_sent, s->n_sent);
    return segment;
}

void bl_arq_tick(bl_arq *s, int round_trip_frames)
{
    s->n_waited = s->n_sent ? s->n_waited + 1 : 0;
    if (s->n_waited > round_trip_frames + 1)
        s->n_sent = s->n_waited = 0;
}

void bl_arq_acknowledge(bl_arq *s, uint16_t ack)
{
    const int n = (uint16_t)(ack - s->n_acked);
    if (n == 0 || n > s->n_ever_sent)
        return;
    s->n_acked += n;
    s->n_queued -= n;
    s->n_ever_sent -= n;
    s->n_sent = BL_MAX(s->n_sent - n, 0);
    s->n_waited = 0;
    memmove(s->outgoing, s->outgoing + n, s->n_queued);
}

void bl_arq_receive(bl_arq *s, const bl_segment *segment, const bl_arq_user *user, void *peer)
{
    /* A segment from beyond a hole wraps round to a start past its end. */
    for (int at = (uint16_t)(s->n_received - segment->offset); at < segment->n_bytes; at++) {
        s->incoming[s->n_incoming++] = segment->data[at];
        s->n_received++;
        const int length = (int)bl_get_le(s->incoming + 1, 2);
        if (s->n_incoming < BL_MESSAGE_HEAD_BYTES ||
            (length <= BL_MAX_MESSAGE_BYTES && s->n_incoming < BL_MESSAGE_HEAD_BYTES + length))
            continue;
        if (length <= BL_MAX_MESSAGE_BYTES)
            user->on_message(user->context, peer, s->incoming[0],
                             s->incoming + BL_MESSAGE_HEAD_BYTES, length);
        s->n_incoming = 0;
    }
}
