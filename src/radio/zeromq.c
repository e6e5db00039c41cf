/* The zmq: radio's sockets. libzmq hides every fault of a connection, so each has a monitor. */
#include "radio/zeromq.h"

#include "core/error.h"
#include "core/text.h"
#include "core/thread.h"
#include "radio/sample_format.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <zmq.h>

enum { QUEUE_MESSAGES = 256, MAX_REQUEST_BYTES = 1 << 16, MAX_REFUSALS = 2 * BL_ZMQ_PATTERN_COUNT };

enum {
    GARBLED = ZMQ_EVENT_HANDSHAKE_FAILED_NO_DETAIL | ZMQ_EVENT_HANDSHAKE_FAILED_PROTOCOL |
              ZMQ_EVENT_HANDSHAKE_FAILED_AUTH,
    WATCHED =
        GARBLED | ZMQ_EVENT_HANDSHAKE_SUCCEEDED | ZMQ_EVENT_DISCONNECTED | ZMQ_EVENT_CONNECT_RETRIED
};

/* A DEALER can ask again after a peer has died, where a REQ would wait for ever. An XPUB knows
 * whether anyone listens. */
static const int socket_types[2][BL_ZMQ_PATTERN_COUNT] = {{ZMQ_PULL, ZMQ_SUB, ZMQ_DEALER},
                                                          {ZMQ_PUSH, ZMQ_XPUB, ZMQ_REP}};

static const double retry_within_s = 1, other_kind_within_s = 3;

static bool set(void *socket, int option, int value)
{
    return zmq_setsockopt(socket, option, &value, sizeof value) == 0;
}

static bool configure(const bl_zmq *z, const bl_zmq_port *p)
{
    const bool sends = z->config->transmit;
    const char *key = z->address.key ? z->address.key : "";
    /* A socket that binds drops a peer over this size in silence, so it leaves room to tell. */
    const int64_t max_bytes =
        sends ? MAX_REQUEST_BYTES : (int64_t)BL_ZMQ_MAX_MESSAGE_BYTES * (z->address.binds ? 8 : 1);
    return set(p->socket, ZMQ_LINGER, 0) && set(p->socket, ZMQ_RCVHWM, QUEUE_MESSAGES) &&
           set(p->socket, ZMQ_SNDHWM, QUEUE_MESSAGES) && set(p->socket, ZMQ_IMMEDIATE, sends) &&
           set(p->socket, ZMQ_IPV6, strchr(p->endpoint, '[') != NULL) &&
           zmq_setsockopt(p->socket, ZMQ_MAXMSGSIZE, &max_bytes, sizeof max_bytes) == 0 &&
           (p->pattern != BL_ZMQ_PUB ||
            (sends ? set(p->socket, ZMQ_XPUB_NODROP, 1)
                   : zmq_setsockopt(p->socket, ZMQ_SUBSCRIBE, key, strlen(key)) == 0));
}

static bool open_port(bl_zmq *z, bl_zmq_port *p, bl_error *error)
{
    char name[32];
    snprintf(name, sizeof name, "inproc://monitor-%d", z->n_monitors_made++);
    const bool binds = z->address.binds;
    return ((p->socket = zmq_socket(z->context, socket_types[z->config->transmit][p->pattern])) &&
            configure(z, p) && zmq_socket_monitor(p->socket, name, WATCHED) == 0 &&
            (p->monitor = zmq_socket(z->context, ZMQ_PAIR)) && set(p->monitor, ZMQ_LINGER, 0) &&
            set(p->monitor, ZMQ_RCVHWM, 0) && zmq_connect(p->monitor, name) == 0 &&
            (binds ? zmq_bind : zmq_connect)(p->socket, p->endpoint) == 0) ||
           bl_fail_as(DEVICE, error, "cannot %s %s: %s", binds ? "bind" : "connect to", p->endpoint,
                      zmq_strerror(errno));
}

static void close_port(bl_zmq_port *p)
{
    if (p->socket) {
        zmq_socket_monitor(p->socket, NULL, 0);
        zmq_close(p->socket);
    }
    if (p->monitor)
        zmq_close(p->monitor);
    p->socket = p->monitor = NULL;
}

bool bl_zmq_open(bl_zmq *z, bl_device *device, char *where, bl_error *error)
{
    const bl_radio_config *c = z->config = device->config;
    const bl_zmq_address *a = &z->address;
    if (!bl_zmq_parse_address(&z->address, device->arena, where, c->transmit, error))
        return false;
    if (c->n_channels && c->n_channels != a->n_endpoints)
        return bl_fail(error, "zmq: needs an address for each of the %d channel(s), and has %d",
                       c->n_channels, a->n_endpoints);
    bl_radio_info *info = &device->info;
    *info = (bl_radio_info){.format = c->format ? c->format : BL_FORMAT_CF32,
                            .format_assumed = !c->format,
                            .n_channels = a->n_endpoints,
                            .n_tx_channels = c->transmit ? a->n_endpoints : 0,
                            .rate_hz = c->rate_hz ? c->rate_hz : c->default_rate_hz,
                            .freq_hz = c->freq_hz};
    bl_text_append(info->note, sizeof info->note,
                   "Waiting for a ZeroMQ %s at %s%s; samples are %s.",
                   c->transmit ? "source" : "sink", a->endpoints[0],
                   a->n_endpoints > 1 ? " and the rest" : "", bl_format_names[info->format]);
    if (!(z->context = zmq_ctx_new()))
        return bl_fail_as(DEVICE, error, "cannot start ZeroMQ: %s", zmq_strerror(errno));
    while (z->n_ports < a->n_endpoints) {
        bl_zmq_port *p = &z->ports[z->n_ports];
        *p = (bl_zmq_port){.endpoint = a->endpoints[z->n_ports++], .pattern = a->pattern};
        if (!open_port(z, p, error))
            return false;
    }
    return true;
}

/* An event is two parts: its number and a value, then the endpoint. */
static int next_event(const bl_zmq_port *p)
{
    uint16_t event = 0;
    char unused;
    if (zmq_recv(p->monitor, &event, sizeof event, ZMQ_DONTWAIT) >= 0)
        zmq_recv(p->monitor, &unused, sizeof unused, ZMQ_DONTWAIT);
    return event;
}

static bool guesses_pattern(const bl_zmq *z)
{
    return !z->address.has_pattern && !z->config->transmit && !z->address.binds;
}

static bool wrong_peer(const bl_zmq *z, const bl_zmq_port *p, bl_error *error)
{
    static const char *const peers[2][BL_ZMQ_PATTERN_COUNT] = {{"PUSH", "PUB", "REP"},
                                                               {"PULL", "SUB", "REQ"}};
    const bool guesses = guesses_pattern(z);
    return bl_fail_as(DEVICE, error, "the peer at %s is not a ZeroMQ %s socket%s", p->endpoint,
                      guesses ? "PUSH, PUB or REP" : peers[z->config->transmit][p->pattern],
                      guesses ? "" : ": type= in the address chooses another kind");
}

/* Sockets that do not pair hang up within the handshake, so a receiver tries each kind in turn. */
static bool on_refusal(bl_zmq *z, bl_zmq_port *p, bl_error *error)
{
    if (z->address.binds) {
        p->refused_at_s = bl_now_s();
        return true;
    }
    if (++p->n_refusals == MAX_REFUSALS)
        return wrong_peer(z, p, error);
    close_port(p);
    p->pattern = (p->pattern + guesses_pattern(z)) % BL_ZMQ_PATTERN_COUNT;
    p->dropped_at_s = 0;
    return open_port(z, p, error);
}

bool bl_zmq_watch(bl_zmq *z, bl_zmq_port *p, bl_error *error)
{
    for (int event; (event = next_event(p));) {
        const bool ended = event == ZMQ_EVENT_DISCONNECTED, garbled = p->garbled;
        p->garbled = event & GARBLED;
        /* At a bound port, neither a scan nor a second peer's mistake ends the run. */
        if (p->garbled || (ended && z->address.binds && garbled))
            continue;
        if (ended && !p->n_peers) {
            if (!on_refusal(z, p, error))
                return false;
            continue;
        }
        const bool joined = event == ZMQ_EVENT_HANDSHAKE_SUCCEEDED;
        p->n_peers += joined - ended;
        p->n_joins += joined;
        p->n_refusals = joined ? 0 : p->n_refusals;
        p->dropped_at_s = ended && !z->address.binds ? bl_now_s() : 0;
    }
    if (p->refused_at_s && !p->n_joins && bl_now_s() > p->refused_at_s + other_kind_within_s)
        return wrong_peer(z, p, error);
    /* libzmq tries again at once after any end but a breach of its protocol or of our limit. */
    return !p->dropped_at_s || bl_now_s() < p->dropped_at_s + retry_within_s ||
           bl_fail_as(FORMAT, error,
                      "the peer at %s sent a message larger than the limit of %d MiB, or one that "
                      "is not ZeroMQ's",
                      p->endpoint, BL_ZMQ_MAX_MESSAGE_BYTES >> 20);
}

void bl_zmq_wait(const bl_zmq *z, const bl_zmq_port *port, short events, int timeout_ms)
{
    zmq_pollitem_t items[BL_MAX_ANTENNAS + 1] = {{.socket = port->socket, .events = events}};
    for (int i = 0; i < z->n_ports; i++)
        items[i + 1] = (zmq_pollitem_t){.socket = z->ports[i].monitor, .events = ZMQ_POLLIN};
    zmq_poll(items, z->n_ports + 1, timeout_ms);
}

bool bl_zmq_close(bl_zmq *z, bl_error *error)
{
    if (!z->context)
        return true;
    const bool lingers = z->config->transmit && !bl_radio_is_interrupted(z->config);
    for (bl_zmq_port *p = z->ports; p < z->ports + z->n_ports; p++) {
        if (lingers && p->socket)
            set(p->socket, ZMQ_LINGER, -1);
        close_port(p);
    }
    while (zmq_ctx_term(z->context) != 0 && errno == EINTR)
        if (lingers && bl_radio_is_interrupted(z->config))
            return bl_fail_as(END, error, "interrupted before the peer had taken all samples");
    return true;
}
