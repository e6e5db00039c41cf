/* Receiving as GNU Radio's ZeroMQ sources do, and keeping the antennas' streams in line. */
#include "radio/zeromq.h"

#include "core/error.h"
#include "core/numeric.h"
#include "radio/sample_format.h"
#include "radio/stream_tags.h"

#include <string.h>
#include <zmq.h>

enum { BLOCK_SAMPLES = 8192, REQUEST_ITEMS = 1 << 15, MAX_STRAY_SAMPLES = 1 << 25 };

typedef struct {
    bl_zmq_port *port;
    zmq_msg_t message;
    const uint8_t *samples;
    size_t n_left;
    bl_pmt tags;   /* those of the message that are still to come */
    uint64_t item; /* the number of the next sample */
    int run;       /* how often the numbers have begun again */
    bool tagged;
    int n_joins; /* the port's, as last seen */
    bool asked;
} stream;

typedef struct {
    bl_zmq zmq;
    stream streams[BL_MAX_ANTENNAS];
    int n_streams;
    bl_sample_format format;
    void *aligned;

    bool started; /* in this run */
    int run;
    uint64_t next_item, n_stray;

    double rate_hz, tagged_rate_hz;
    bool has_time;
    bl_pmt_time time; /* of time_item */
    uint64_t time_item;
} receiver;

static bool malformed(const stream *s, const char *reason, bl_error *error)
{
    return bl_fail_as(FORMAT, error, "a message of %zu bytes from %s is malformed: %s",
                      zmq_msg_size(&s->message), s->port->endpoint, reason);
}

static bool parse_message(receiver *r, stream *s, bl_error *error)
{
    const bl_zmq_address *a = &r->zmq.address;
    const uint8_t *bytes = zmq_msg_data(&s->message);
    const size_t n_bytes = zmq_msg_size(&s->message), item_bytes = bl_sample_bytes(r->format);
    if (n_bytes > BL_ZMQ_MAX_MESSAGE_BYTES)
        return bl_fail_as(FORMAT, error,
                          "the peer at %s sent a message larger than the limit of %d MiB",
                          s->port->endpoint, BL_ZMQ_MAX_MESSAGE_BYTES >> 20);
    if (!n_bytes)
        return true;
    /* Samples may begin with the header's mark, but do not go on as a header and whole samples. */
    bl_tag_header header;
    const char *fault = bl_tag_header_read(&header, bytes, n_bytes);
    const bool seems_tagged = (!fault && (n_bytes - header.n_bytes) % item_bytes == 0) ||
                              (bl_tag_header_is_marked(bytes, n_bytes) && n_bytes % item_bytes);
    s->tagged = a->has_tags ? a->tags : s->tagged || seems_tagged;
    if (s->tagged && fault)
        return malformed(s, fault, error);
    if (!s->tagged)
        header = (bl_tag_header){.first_item = s->item};
    if ((n_bytes - header.n_bytes) % item_bytes)
        return bl_fail_as(FORMAT, error,
                          "a message of %zu bytes from %s is malformed: it is no whole number of "
                          "%s samples",
                          n_bytes, s->port->endpoint, bl_format_names[r->format]);
    if (!s->tagged && r->n_streams > 1 && s->port->pattern == BL_ZMQ_PUB)
        return bl_fail_as(FORMAT, error,
                          "PUB drops samples unseen, so several antennas cannot be lined up: turn "
                          "on Pass Tags in the sink at %s, or use PUSH",
                          s->port->endpoint);
    s->run += header.first_item < s->item;
    s->item = header.first_item;
    s->tags = header.tags;
    s->samples = bytes + header.n_bytes;
    s->n_left = (n_bytes - header.n_bytes) / item_bytes;
    return true;
}

static void ask(stream *s)
{
    const uint32_t n_items = REQUEST_ITEMS;
    s->asked = zmq_send(s->port->socket, "", 0, ZMQ_SNDMORE | ZMQ_DONTWAIT) == 0 &&
               zmq_send(s->port->socket, &n_items, sizeof n_items, ZMQ_DONTWAIT) >= 0;
}

/* Takes a message if one is there. A key, or a reply's empty envelope, is a part before it. */
static bool fetch(receiver *r, stream *s, bool *got, bl_error *error)
{
    const bl_zmq_port *p = s->port;
    if (p->pattern == BL_ZMQ_REP && p->n_peers && !s->asked)
        ask(s);
    s->tags = (bl_pmt){0};
    *got = zmq_msg_recv(&s->message, p->socket, ZMQ_DONTWAIT) >= 0;
    if (!*got)
        return true;
    s->asked = false;
    if (p->pattern != BL_ZMQ_PUSH && zmq_msg_more(&s->message) &&
        zmq_msg_recv(&s->message, p->socket, ZMQ_DONTWAIT) < 0)
        return malformed(s, "its second part is missing", error);
    return zmq_msg_more(&s->message) ? malformed(s, "it has too many parts", error)
                                     : parse_message(r, s, error);
}

static void advance(const receiver *r, stream *s, size_t n_samples)
{
    s->samples += n_samples * bl_sample_bytes(r->format);
    s->n_left -= n_samples;
    s->item += n_samples;
}

static bool watch(receiver *r, bl_error *error)
{
    for (stream *s = r->streams; s < r->streams + r->n_streams; s++) {
        if (!bl_zmq_watch(&r->zmq, s->port, error))
            return false;
        if (s->n_joins == s->port->n_joins)
            continue;
        if (s->n_joins && s->item && !s->tagged && r->n_streams > 1)
            return bl_fail_as(FORMAT, error,
                              "the peer at %s has restarted in mid-stream, so the antennas cannot "
                              "be lined up: turn on Pass Tags in its sinks",
                              s->port->endpoint);
        s->n_joins = s->port->n_joins;
        s->asked = false;
    }
    return true;
}

/* Once all peers have gone and one stream is dry, what the others have left belongs to nothing. */
static void forget_peers(receiver *r)
{
    for (const stream *s = r->streams; s < r->streams + r->n_streams; s++)
        if (s->port->n_peers || !s->n_joins || !s->item)
            return;
    for (stream *s = r->streams; s < r->streams + r->n_streams; s++) {
        while (zmq_msg_recv(&s->message, s->port->socket, ZMQ_DONTWAIT) >= 0)
            continue;
        s->n_left = s->item = 0;
        s->tags = (bl_pmt){0};
        s->tagged = false;
        s->run = r->run + 1;
    }
}

/* Drops what lies before the stream that is furthest on. Tells whether all are now in line. */
static bool line_up(receiver *r)
{
    const stream *lead = r->streams;
    for (const stream *s = lead + 1; s < r->streams + r->n_streams; s++)
        if (s->run > lead->run || (s->run == lead->run && s->item > lead->item))
            lead = s;
    bool in_line = true;
    for (stream *s = r->streams; s < r->streams + r->n_streams; s++) {
        const size_t n = s->run < lead->run ? s->n_left : BL_MIN(s->n_left, lead->item - s->item);
        advance(r, s, n);
        r->n_stray += n;
        in_line &= s->n_left > 0;
    }
    return in_line;
}

/*
 * A radio's source stamps rx_time after each overflow. Adds the samples lost before the next one,
 * and returns how many come before another tag.
 */
static size_t pass_tags(receiver *r, uint64_t *n_lost)
{
    stream *s = r->streams;
    bl_stream_tag tag, stamp = {0};
    bl_pmt_time time = {0};
    size_t n_before = s->n_left;
    for (bl_pmt rest = s->tags; bl_stream_tag_take(&rest, &tag); s->tags = rest) {
        if (tag.item > s->item) {
            n_before = BL_MIN(n_before, tag.item - s->item);
            break;
        }
        if (bl_pmt_is_symbol(tag.key, "rx_rate"))
            bl_pmt_get_number(tag.value, &r->tagged_rate_hz);
        if (bl_pmt_is_symbol(tag.key, "rx_time") && bl_pmt_get_time(tag.value, &time))
            stamp = tag;
    }
    if (!stamp.key.n_bytes)
        return n_before;
    const double n_missing = round(bl_pmt_time_between(r->time, time) * r->rate_hz) -
                             (double)(stamp.item - r->time_item);
    /* At another rate than ours, times tell nothing of our samples. */
    const bool same_rate = !r->tagged_rate_hz || fabs(r->tagged_rate_hz / r->rate_hz - 1) < 1e-7;
    if (r->has_time && same_rate && n_missing > 0 && n_missing < 0x1p40)
        *n_lost += (uint64_t)n_missing;
    r->has_time = true;
    r->time = time;
    r->time_item = stamp.item;
    return n_before;
}

static void deliver(receiver *r, bl_cf32 *const *channels, size_t max_samples,
                    bl_radio_block *block)
{
    const stream *first = r->streams;
    if (first->run != r->run)
        r->started = r->has_time = false;
    block->n_lost = r->started ? first->item - r->next_item : 0;
    const size_t n_before_tag = pass_tags(r, &block->n_lost);
    size_t n = BL_MIN(BL_MIN(max_samples, BLOCK_SAMPLES), n_before_tag);
    for (int c = 0; c < r->n_streams; c++)
        n = BL_MIN(n, r->streams[c].n_left);
    for (int c = 0; c < r->n_streams; c++) {
        memcpy(r->aligned, r->streams[c].samples, n * bl_sample_bytes(r->format));
        bl_unpack_samples(channels + c, r->aligned, r->format, 1, n);
        advance(r, &r->streams[c], n);
    }
    block->n_samples = n;
    r->started = true;
    r->run = first->run;
    r->next_item = first->item;
    r->n_stray = 0;
}

static bool read_streams(bl_device *device, bl_cf32 *const *channels, size_t max_samples,
                         bl_radio_block *block, bl_error *error)
{
    receiver *r = device->state;
    for (stream *s = r->streams; s < r->streams + r->n_streams; s++) {
        bool got = true;
        if (!s->n_left && !(watch(r, error) && fetch(r, s, &got, error)))
            return false;
        if (!got) {
            forget_peers(r);
            bl_zmq_wait(&r->zmq, s->port, ZMQ_POLLIN, BL_RADIO_WAIT_MS);
        }
        if (!s->n_left)
            return true;
    }
    if (line_up(r))
        deliver(r, channels, max_samples, block);
    return r->n_stray <= (uint64_t)MAX_STRAY_SAMPLES * r->n_streams ||
           bl_fail_as(FORMAT, error,
                      "the antennas' item numbers stay over %d apart: all streams must come from "
                      "one flowgraph",
                      MAX_STRAY_SAMPLES);
}

static bool close_streams(bl_device *device, bl_error *error)
{
    receiver *r = device->state;
    for (int c = 0; c < r->n_streams; c++)
        zmq_msg_close(&r->streams[c].message);
    return bl_zmq_close(&r->zmq, error);
}

bool bl_zmq_open_receiver(bl_device *device, char *where, const bl_radio_config *config,
                          bl_error *error)
{
    (void)config;
    receiver *r = device->state = BL_NEW(device->arena, receiver, 1);
    void *aligned = BL_NEW(device->arena, uint8_t, BLOCK_SAMPLES * bl_sample_bytes(BL_FORMAT_CF64));
    if (!bl_arena_check(device->arena, error))
        return false;
    device->read = read_streams;
    device->close = close_streams;
    if (!bl_zmq_open(&r->zmq, device, where, error))
        return false;
    r->aligned = aligned;
    r->format = device->info.format;
    r->rate_hz = device->info.rate_hz;
    for (; r->n_streams < r->zmq.n_ports; r->n_streams++) {
        r->streams[r->n_streams].port = &r->zmq.ports[r->n_streams];
        zmq_msg_init(&r->streams[r->n_streams].message);
    }
    return true;
}
