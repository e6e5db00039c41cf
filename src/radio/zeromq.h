/* What both directions of the zmq: radio share: the address, and a watched socket for each antenna.
 */
#ifndef BEAMLOOP_RADIO_ZEROMQ_H
#define BEAMLOOP_RADIO_ZEROMQ_H

#include "radio/driver.h"

enum { BL_ZMQ_MAX_MESSAGE_BYTES = 32 << 20 };

/* Named after the sender's socket. */
typedef enum { BL_ZMQ_PUSH, BL_ZMQ_PUB, BL_ZMQ_REP, BL_ZMQ_PATTERN_COUNT } bl_zmq_pattern;

typedef struct {
    const char *endpoints[BL_MAX_ANTENNAS];
    int n_endpoints;
    bl_zmq_pattern pattern;
    bool has_pattern, binds, tags, has_tags;
    const char *key; /* of PUB and SUB; may be NULL */
} bl_zmq_address;

/* Cuts up the text. */
bool bl_zmq_parse_address(bl_zmq_address *address, bl_arena *arena, char *text, bool transmit,
                          bl_error *error);

typedef struct {
    const char *endpoint;
    void *socket, *monitor;
    bl_zmq_pattern pattern;
    int n_peers;
    bool garbled;            /* the last news was of a peer that does not speak ZeroMQ */
    int n_joins, n_refusals; /* handshakes that succeeded; and that failed since */
    double dropped_at_s;     /* when a connection ended that is not being tried again; else 0 */
    double refused_at_s;     /* when a peer of the wrong kind came to a bound port; else 0 */
} bl_zmq_port;

typedef struct {
    const bl_radio_config *config;
    bl_zmq_address address;
    void *context;
    bl_zmq_port ports[BL_MAX_ANTENNAS];
    int n_ports, n_monitors_made;
} bl_zmq;

/* Also fills in the device's info. */
bool bl_zmq_open(bl_zmq *z, bl_device *device, char *where, bl_error *error);

/* Takes in the news of a port's connection, and fails if its peer is of no use. */
bool bl_zmq_watch(bl_zmq *z, bl_zmq_port *port, bl_error *error);

/* Until the port has these poll events, any port has news, or the time is up. */
void bl_zmq_wait(const bl_zmq *z, const bl_zmq_port *port, short events, int timeout_ms);

/* Waits for what has been sent to leave, unless interrupted. Also after a failed open. */
bool bl_zmq_close(bl_zmq *z, bl_error *error);

bl_device_open bl_zmq_open_receiver, bl_zmq_open_transmitter;

#endif
