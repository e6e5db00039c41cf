#include "mac/arq.h"

#include "coding/checksum.h"
#include "core/numeric.h"

#include <string.h>

static bool is_restarting(const bl_arq *s)
{
    return s->n_restarts_asked != s->n_restarts_done;
}

void bl_arq_restart(bl_arq *s, int user)
{
    s->n_sent = s->n_ever_sent = s->n_waited_frames = 0;
    s->user = user;
    s->n_restarts_asked++;
}

uint64_t bl_arq_n_received(const bl_arq *s)
{
    return is_restarting(s) ? 0 : s->n_received;
}

uint64_t bl_arq_n_acked(const bl_arq *s)
{
    return is_restarting(s) ? 0 : s->n_acked;
}

static int n_unsent(const bl_arq *s)
{
    return is_restarting(s) ? 0 : bl_arq_n_queued(s) - s->n_sent;
}

bool bl_arq_has_unsent(const bl_arq *s)
{
    return n_unsent(s) > 0;
}

bl_segment bl_arq_take(bl_arq *s, int max_bytes)
{
    /* In this order: a restart may end at any moment, but only this side begins one. */
    const int n_ready = n_unsent(s);
    const uint64_t offset = bl_arq_n_acked(s) + s->n_sent;
    const bl_segment segment = {.offset = (uint16_t)offset,
                                .n_bytes = BL_MIN(n_ready, max_bytes),
                                .data = s->outgoing + offset % BL_ARQ_WINDOW_BYTES};
    s->n_sent += segment.n_bytes;
    s->n_ever_sent = BL_MAX(s->n_ever_sent, s->n_sent);
    return segment;
}

void bl_arq_tick(bl_arq *s, int round_trip_frames)
{
    s->n_waited_frames = s->n_sent ? s->n_waited_frames + 1 : 0;
    if (s->n_waited_frames > round_trip_frames + 1)
        s->n_sent = s->n_waited_frames = 0;
}

void bl_arq_acknowledge(bl_arq *s, uint16_t ack)
{
    const int n = (uint16_t)(ack - s->n_acked);
    if (n == 0 || n > s->n_ever_sent)
        return;
    s->n_acked += n;
    s->n_ever_sent -= n;
    s->n_sent = BL_MAX(s->n_sent - n, 0);
    s->n_waited_frames = 0;
}

void bl_arq_receive(bl_arq *s, const bl_segment *segment)
{
    if (is_restarting(s))
        return;
    const uint64_t limit = s->n_taken + BL_ARQ_RECEIVE_BYTES;
    uint64_t end = s->n_received;
    /* A segment from beyond a hole wraps round to a start past its end. */
    for (int at = (uint16_t)(end - segment->offset); at < segment->n_bytes && end < limit; at++)
        s->incoming[end++ % BL_ARQ_RECEIVE_BYTES] = segment->data[at];
    s->n_received = end;
}

static void copy_incoming(const bl_arq *s, uint64_t offset, uint8_t *bytes, int n_bytes)
{
    for (int i = 0; i < n_bytes; i++)
        bytes[i] = s->incoming[(offset + i) % BL_ARQ_RECEIVE_BYTES];
}

/* The oldest message's length; -1 until all of it is there. One past the limit is a bare head. */
static int oldest_length(const bl_arq *s)
{
    const uint64_t first = s->n_taken, n_held = s->n_received - first;
    uint8_t length[2];
    if (n_held < BL_MESSAGE_HEAD_BYTES)
        return -1;
    copy_incoming(s, first + 1, length, sizeof length);
    const int n_bytes = (int)bl_get_le(length, sizeof length);
    return n_bytes > BL_MAX_MESSAGE_BYTES || n_held - BL_MESSAGE_HEAD_BYTES >= (uint64_t)n_bytes
               ? n_bytes
               : -1;
}

bool bl_arq_awaits_host(const bl_arq *s)
{
    return is_restarting(s) || oldest_length(s) >= 0;
}

int bl_arq_n_queued(const bl_arq *s)
{
    return (int)(s->n_put - s->n_acked);
}

static void copy_outgoing(bl_arq *s, uint64_t offset, const uint8_t *bytes, int n_bytes)
{
    for (int i = 0; i < n_bytes; i++) {
        uint8_t *to = s->outgoing + (offset + i) % BL_ARQ_WINDOW_BYTES;
        to[0] = to[BL_ARQ_WINDOW_BYTES] = bytes[i];
    }
}

bool bl_arq_put(bl_arq *s, int kind, const uint8_t *data, int n_bytes)
{
    if (n_bytes > BL_MAX_MESSAGE_BYTES ||
        bl_arq_n_queued(s) + BL_MESSAGE_HEAD_BYTES + n_bytes > BL_ARQ_WINDOW_BYTES)
        return false;
    uint8_t head[BL_MESSAGE_HEAD_BYTES] = {(uint8_t)kind};
    bl_put_le(head + 1, n_bytes, 2);
    copy_outgoing(s, s->n_put, head, sizeof head);
    copy_outgoing(s, s->n_put + sizeof head, data, n_bytes);
    s->n_put += sizeof head + n_bytes;
    return true;
}

bool bl_arq_peek(bl_arq *s, bl_message *message)
{
    while ((message->n_bytes = oldest_length(s)) > BL_MAX_MESSAGE_BYTES)
        s->n_taken += BL_MESSAGE_HEAD_BYTES;
    if (message->n_bytes < 0)
        return false;
    message->kind = s->incoming[s->n_taken % BL_ARQ_RECEIVE_BYTES];
    copy_incoming(s, s->n_taken + BL_MESSAGE_HEAD_BYTES, message->data, message->n_bytes);
    return true;
}

void bl_arq_pop(bl_arq *s, const bl_message *message)
{
    s->n_taken += BL_MESSAGE_HEAD_BYTES + message->n_bytes;
}

bool bl_arq_follow_restart(bl_arq *s)
{
    const unsigned n_asked = s->n_restarts_asked;
    if (n_asked == s->n_restarts_done || oldest_length(s) >= 0)
        return false;
    s->n_put = s->n_acked = s->n_taken = s->n_received = 0;
    s->n_restarts_done = n_asked;
    return true;
}
