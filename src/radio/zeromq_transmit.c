/* Sending as GNU Radio's ZeroMQ sinks do. There is no clock, so the peer sets the pace. */
#include "radio/zeromq.h"

#include "core/error.h"
#include "core/numeric.h"
#include "radio/sample_format.h"
#include "radio/stream_tags.h"

#include <string.h>
#include <zmq.h>

/* Well within a flowgraph's buffers, so that no antenna waits for another's message. */
enum { MESSAGE_SAMPLES = 2048 };

typedef struct {
    bl_zmq zmq;
    bl_sample_format format;
    uint8_t *packed, *message;
    uint64_t n_sent;
    int n_topics[BL_MAX_ANTENNAS]; /* that subscribers have asked for */
} transmitter;

static bool wait_for_peer(transmitter *t, bl_zmq_port *port, short events, int timeout_ms,
                          bl_error *error)
{
    if (bl_radio_is_interrupted(t->zmq.config))
        return bl_fail_as(END, error, "interrupted while waiting for the peer at %s",
                          port->endpoint);
    bl_zmq_wait(&t->zmq, port, events, timeout_ms);
    for (int i = 0; i < t->zmq.n_ports; i++)
        if (!bl_zmq_watch(&t->zmq, &t->zmq.ports[i], error))
            return false;
    return true;
}

/* With no subscriber, all samples would be dropped as fast as they can be made. */
static bool await_subscriber(transmitter *t, bl_zmq_port *port, bl_error *error)
{
    int *n_topics = &t->n_topics[port - t->zmq.ports];
    for (;;) {
        for (uint8_t joins; zmq_recv(port->socket, &joins, 1, ZMQ_DONTWAIT) > 0;)
            *n_topics += (joins == 1) - (joins == 0);
        if (*n_topics > 0)
            return true;
        if (!wait_for_peer(t, port, ZMQ_POLLIN, BL_RADIO_WAIT_MS, error))
            return false;
    }
}

/* A request is the most items that the peer wants. A shorter one, such as srsRAN's, takes any. */
static bool await_request(transmitter *t, bl_zmq_port *port, size_t *n_samples, bl_error *error)
{
    uint32_t n_wanted = 0;
    int n_bytes, more = 0;
    while ((n_bytes = zmq_recv(port->socket, &n_wanted, sizeof n_wanted, ZMQ_DONTWAIT)) < 0)
        if (!wait_for_peer(t, port, ZMQ_POLLIN, BL_RADIO_WAIT_MS, error))
            return false;
    if (n_bytes >= (int)sizeof n_wanted)
        *n_samples = BL_MIN(*n_samples, n_wanted);
    zmq_getsockopt(port->socket, ZMQ_RCVMORE, &more, &(size_t){sizeof more});
    return !more ||
           bl_fail_as(FORMAT, error, "a request from %s is malformed: it has several parts",
                      port->endpoint);
}

static bool send_part(transmitter *t, bl_zmq_port *port, const void *bytes, size_t n_bytes,
                      int flags, bl_error *error)
{
    /* An XPUB always polls as ready, even when it is full. */
    const bool polls = port->pattern != BL_ZMQ_PUB;
    while (zmq_send(port->socket, bytes, n_bytes, flags | ZMQ_DONTWAIT) < 0)
        if (!wait_for_peer(t, port, polls ? ZMQ_POLLOUT : 0, polls ? BL_RADIO_WAIT_MS : 1, error))
            return false;
    return true;
}

static bool send_samples(transmitter *t, bl_zmq_port *port, const bl_cf32 *samples,
                         size_t n_samples, bl_error *error)
{
    const bl_zmq_address *a = &t->zmq.address;
    const size_t item_bytes = bl_sample_bytes(t->format),
                 n_head = a->tags ? BL_TAG_HEADER_BYTES : 0;
    bl_pack_samples(t->packed, &samples, t->format, 1, n_samples);
    for (size_t done = 0, n; done < n_samples; done += n) {
        n = n_samples - done;
        if ((port->pattern == BL_ZMQ_REP && !await_request(t, port, &n, error)) ||
            (port->pattern == BL_ZMQ_PUB && !await_subscriber(t, port, error)))
            return false;
        bl_tag_header_write(t->message, t->n_sent + done);
        memcpy(t->message + n_head, t->packed + done * item_bytes, n * item_bytes);
        if ((a->key && !send_part(t, port, a->key, strlen(a->key), ZMQ_SNDMORE, error)) ||
            !send_part(t, port, t->message, n_head + n * item_bytes, 0, error))
            return false;
    }
    return bl_zmq_watch(&t->zmq, port, error);
}

static bool write_streams(bl_device *device, const bl_cf32 *const *channels, size_t n_samples,
                          bl_error *error)
{
    transmitter *t = device->state;
    for (size_t done = 0, n; done < n_samples; done += n, t->n_sent += n) {
        n = BL_MIN(n_samples - done, MESSAGE_SAMPLES);
        for (int c = 0; c < t->zmq.n_ports; c++)
            if (!send_samples(t, &t->zmq.ports[c], channels[c] + done, n, error))
                return false;
    }
    return true;
}

static bool close_streams(bl_device *device, bl_error *error)
{
    return bl_zmq_close(&((transmitter *)device->state)->zmq, error);
}

bool bl_zmq_open_transmitter(bl_device *device, char *where, const bl_radio_config *config,
                             bl_error *error)
{
    (void)config;
    const size_t max_bytes = MESSAGE_SAMPLES * bl_sample_bytes(BL_FORMAT_CF64);
    transmitter *t = device->state = BL_NEW(device->arena, transmitter, 1);
    if (!bl_arena_check(device->arena, error))
        return false;
    device->write = write_streams;
    device->close = close_streams;
    t->packed = BL_NEW(device->arena, uint8_t, max_bytes);
    t->message = BL_NEW(device->arena, uint8_t, BL_TAG_HEADER_BYTES + max_bytes);
    const bool ok =
        bl_arena_check(device->arena, error) && bl_zmq_open(&t->zmq, device, where, error);
    t->format = device->info.format;
    return ok;
}
