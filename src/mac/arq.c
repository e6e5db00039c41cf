#include "mac/arq.h"

#include "coding/checksum.h"
#include "core/numeric.h"

#include <string.h>

static bool is_restarting(const bl_arq *s)
{
    return s->n_restarts_asked != s->n_restarts_done;
}

bl_arq *bl_arq_create(bl_arena *arena, int count, bl_arq_sizes sizes)
{
    const size_t n_each = 2 * (size_t)sizes.window_bytes + sizes.receive_bytes;
    bl_arq *streams = BL_NEW(arena, bl_arq, count);
    uint8_t *bytes = BL_NEW(arena, uint8_t, count * n_each);
    for (int i = 0; !arena->failed && i < count; i++) {
        streams[i].sizes = sizes;
        streams[i].n_allowed = UINT64_MAX;
        streams[i].incoming = bytes + i * n_each;
        streams[i].outgoing = streams[i].incoming + sizes.receive_bytes;
    }
    return arena->failed ? NULL : streams;
}

/* Returns false, and changes nothing, if the list is full. */
static bool add_range(bl_byte_ranges *r, uint64_t from, uint64_t to)
{
    int first = 0;
    while (first < r->count && r->items[first].to < from)
        first++;
    int end = first;
    for (; end < r->count && r->items[end].from <= to; end++) {
        from = BL_MIN(from, r->items[end].from);
        to = BL_MAX(to, r->items[end].to);
    }
    if (end == first && r->count == BL_ARQ_MAX_RANGES)
        return false;
    memmove(r->items + first + 1, r->items + end, (r->count - end) * sizeof *r->items);
    r->count += first + 1 - end;
    r->items[first].from = from;
    r->items[first].to = to;
    return true;
}

static void drop_ranges_before(bl_byte_ranges *r, uint64_t offset)
{
    int n_gone = 0;
    while (n_gone < r->count && r->items[n_gone].to <= offset)
        n_gone++;
    r->count -= n_gone;
    memmove(r->items, r->items + n_gone, r->count * sizeof *r->items);
    if (r->count)
        r->items[0].from = BL_MAX(r->items[0].from, offset);
}

/* How far the offset with these low bits lies past another. */
static int64_t distance(const bl_arq *s, uint32_t low_bits, uint64_t from)
{
    const int64_t period = (int64_t)1 << s->sizes.offset_bits;
    const int64_t ahead = (int64_t)((low_bits - from) & (uint64_t)(period - 1));
    return ahead < period / 2 ? ahead : ahead - period;
}

void bl_arq_restart(bl_arq *s, int user)
{
    s->n_sent = 0;
    s->n_waited_frames = s->lost.count = s->early.count = 0;
    s->n_settled = s->n_flown;
    s->n_allowed = UINT64_MAX;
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

uint64_t bl_arq_receive_limit(const bl_arq *s)
{
    return is_restarting(s) ? 0 : s->n_taken + s->sizes.receive_bytes;
}

static int n_new_bytes(const bl_arq *s)
{
    if (is_restarting(s))
        return 0;
    const uint64_t n_put = s->n_put, n_sent = s->n_sent, end = BL_MIN(n_put, s->n_allowed);
    return end > n_sent ? (int)(end - n_sent) : 0;
}

int bl_arq_backlog_bytes(const bl_arq *s)
{
    int n_bytes = n_new_bytes(s);
    for (int i = 0; i < s->lost.count; i++)
        n_bytes += (int)(s->lost.items[i].to - s->lost.items[i].from);
    return n_bytes;
}

bool bl_arq_has_unsent(const bl_arq *s)
{
    return s->lost.count || n_new_bytes(s);
}

bl_segment bl_arq_take(bl_arq *s, int max_bytes, uint32_t frame)
{
    const uint64_t offset = s->lost.count ? s->lost.items[0].from : s->n_sent;
    const int n_ready = s->lost.count ? (int)(s->lost.items[0].to - offset) : n_new_bytes(s);
    const int n_bytes = BL_CLAMP(max_bytes, 0, n_ready);
    if (s->lost.count)
        drop_ranges_before(&s->lost, offset + n_bytes);
    else
        s->n_sent += n_bytes;
    if (n_bytes) {
        s->n_settled += s->n_flown - s->n_settled == BL_ARQ_MAX_FLIGHTS;
        s->flights[s->n_flown++ % BL_ARQ_MAX_FLIGHTS] = (bl_flight){offset, n_bytes, frame};
    }
    return (bl_segment){.offset = (uint32_t)(offset & (((uint64_t)1 << s->sizes.offset_bits) - 1)),
                        .n_bytes = n_bytes,
                        .data = s->outgoing + offset % s->sizes.window_bytes};
}

static void go_back(bl_arq *s)
{
    s->lost.count = s->n_waited_frames = 0;
    s->n_settled = s->n_flown;
    add_range(&s->lost, s->n_acked, s->n_sent);
}

void bl_arq_tick(bl_arq *s, int round_trip_frames)
{
    const bool waits =
        s->n_sent > bl_arq_n_acked(s) && !(s->lost.count && s->lost.items[0].from == s->n_acked);
    s->n_waited_frames = waits ? s->n_waited_frames + 1 : 0;
    if (s->n_waited_frames > round_trip_frames + 1)
        go_back(s);
}

void bl_arq_settle(bl_arq *s, uint32_t newest, uint64_t bitmap)
{
    while (s->n_settled != s->n_flown) {
        const bl_flight *f = &s->flights[s->n_settled % BL_ARQ_MAX_FLIGHTS];
        const int32_t age = (int32_t)(newest - f->frame);
        if (age < 0)
            return;
        s->n_settled++;
        const uint64_t n_acked = s->n_acked, end = f->offset + f->n_bytes;
        if (!(age < 64 && bitmap >> age & 1) && end > n_acked &&
            !add_range(&s->lost, BL_MAX(f->offset, n_acked), end))
            go_back(s);
    }
}

void bl_arq_acknowledge(bl_arq *s, uint32_t ack)
{
    if (is_restarting(s))
        return;
    const int64_t n = distance(s, ack, s->n_acked);
    if (n <= 0 || s->n_acked + n > s->n_sent)
        return;
    s->n_acked += n;
    s->n_waited_frames = 0;
    drop_ranges_before(&s->lost, s->n_acked);
}

void bl_arq_allow(bl_arq *s, uint32_t limit)
{
    const uint64_t n_acked = bl_arq_n_acked(s);
    s->n_allowed = n_acked + BL_MAX(distance(s, limit, n_acked), 0);
}

void bl_arq_receive(bl_arq *s, const bl_segment *segment)
{
    if (is_restarting(s))
        return;
    const uint64_t n_received = s->n_received, size = (uint64_t)s->sizes.receive_bytes;
    const int64_t ahead = distance(s, segment->offset, n_received),
                  room = (int64_t)(bl_arq_receive_limit(s) - n_received);
    const int64_t first = BL_MAX(ahead, 0), end = BL_MIN(ahead + segment->n_bytes, room);
    if (first >= end || (first && !add_range(&s->early, n_received + first, n_received + end)))
        return;
    for (int64_t at = first, n = 0; at < end; at += n) {
        const uint64_t place = (n_received + at) % size;
        n = BL_MIN(end - at, (int64_t)(size - place));
        memcpy(s->incoming + place, segment->data + (at - ahead), n);
    }
    uint64_t whole = n_received + (first ? 0 : end);
    for (int i = 0; i < s->early.count && s->early.items[i].from <= whole; i++)
        whole = BL_MAX(whole, s->early.items[i].to);
    drop_ranges_before(&s->early, whole);
    s->n_received = whole;
}

static void copy_incoming(const bl_arq *s, uint64_t offset, uint8_t *bytes, int n_bytes)
{
    const int place = (int)(offset % s->sizes.receive_bytes),
              n_first = BL_MIN(n_bytes, s->sizes.receive_bytes - place);
    memcpy(bytes, s->incoming + place, n_first);
    memcpy(bytes + n_first, s->incoming, n_bytes - n_first);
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

int bl_arq_n_unsent(const bl_arq *s)
{
    const uint64_t n_sent = s->n_sent, n_put = s->n_put;
    return n_put > n_sent ? (int)(n_put - n_sent) : 0;
}

static void copy_outgoing(bl_arq *s, uint64_t offset, const uint8_t *bytes, int n_bytes)
{
    const int size = s->sizes.window_bytes, place = (int)(offset % size),
              n_first = BL_MIN(n_bytes, size - place);
    if (!n_bytes)
        return;
    memcpy(s->outgoing + place, bytes, n_bytes);
    memcpy(s->outgoing + size + place, bytes, n_first);
    memcpy(s->outgoing, bytes + n_first, n_bytes - n_first);
}

bool bl_arq_put(bl_arq *s, int kind, const uint8_t *data, int n_bytes)
{
    if (n_bytes > BL_MAX_MESSAGE_BYTES ||
        bl_arq_n_queued(s) + BL_MESSAGE_HEAD_BYTES + n_bytes > s->sizes.window_bytes)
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
    message->kind = s->incoming[s->n_taken % s->sizes.receive_bytes];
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
