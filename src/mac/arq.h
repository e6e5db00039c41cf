/*
 * Go-back-N ARQ (automatic repeat request) on a byte stream each way, which carries messages whole
 * and in order.
 *
 * A stream has two sides, which may be two threads: the MAC sends segments and acknowledges them,
 * and the host puts messages in and takes them out. Each direction is a lock-free ring between the
 * two. The MAC acknowledges only what finds room, so a host that falls behind slows the far end
 * down and loses nothing.
 */
#ifndef BEAMLOOP_MAC_ARQ_H
#define BEAMLOOP_MAC_ARQ_H

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

enum {
    BL_ARQ_WINDOW_BYTES = 16384,  /* unacknowledged; well within the 16-bit offsets on the air */
    BL_ARQ_RECEIVE_BYTES = 32768, /* 0.3 s of the cell's downlink, for a host that is held up */
    BL_MAX_MESSAGE_BYTES = 2048,
    BL_MESSAGE_HEAD_BYTES = 3
};

/* A piece of one user's stream. */
typedef struct {
    uint16_t user, offset;
    int n_bytes;
    const uint8_t *data;
} bl_segment;

typedef struct {
    int kind, n_bytes;
    uint8_t data[BL_MAX_MESSAGE_BYTES];
} bl_message;

/* All zero is one that has never started. Counts are of bytes since the last restart. */
typedef struct {
    /* The MAC writes these. */
    atomic_uint n_restarts_asked;
    atomic_int user;
    atomic_bool connected; /* the far end is in the cell */
    _Atomic uint64_t n_acked, n_received;
    int n_sent, n_ever_sent; /* past n_acked */
    int n_waited_frames;     /* without progress */

    /* The host writes these. While a restart is pending, it also owns the counts above. */
    atomic_uint n_restarts_done;
    _Atomic uint64_t n_put, n_taken;

    uint8_t outgoing[2 * BL_ARQ_WINDOW_BYTES]; /* held twice, so that no segment wraps */
    uint8_t incoming[BL_ARQ_RECEIVE_BYTES];
} bl_arq;

/* What a MAC knows of its host. */
typedef struct {
    bl_arq *streams;
    void (*wake)(void *context); /* a stream has data or a restart for the host; may be NULL */
    void *context;
} bl_arq_host;

static inline void bl_arq_wake(const bl_arq_host *host)
{
    if (host->wake)
        host->wake(host->context);
}

/* The MAC's side. */

/* Both directions begin anew, once the host has taken what came. Until then the stream is idle. */
void bl_arq_restart(bl_arq *arq, int user);

bool bl_arq_has_unsent(const bl_arq *arq);

/* The next bytes to send. They stay valid until the next acknowledgement. */
bl_segment bl_arq_take(bl_arq *arq, int max_bytes);

/* Call once a frame. Goes back if nothing was acknowledged for longer than a round trip. */
void bl_arq_tick(bl_arq *arq, int round_trip_frames);

void bl_arq_acknowledge(bl_arq *arq, uint16_t ack);
void bl_arq_receive(bl_arq *arq, const bl_segment *segment);

/* The bytes that have come, and that the far end has confirmed. The first is the ACK to send. */
uint64_t bl_arq_n_received(const bl_arq *arq);
uint64_t bl_arq_n_acked(const bl_arq *arq);

/* Whether the host has yet to take a whole message, or to follow a restart. */
bool bl_arq_awaits_host(const bl_arq *arq);

/* The host's side. */

/* Returns false if there is no room. */
bool bl_arq_put(bl_arq *arq, int kind, const uint8_t *data, int n_bytes);

/* Put, and not yet acknowledged. */
int bl_arq_n_queued(const bl_arq *arq);

/* Copies the oldest whole message, and leaves it in the stream. Returns false if there is none. */
bool bl_arq_peek(bl_arq *arq, bl_message *message);
void bl_arq_pop(bl_arq *arq, const bl_message *message);

/* Follows a restart, if one is pending and no message is left. Returns whether it did. */
bool bl_arq_follow_restart(bl_arq *arq);

#endif
