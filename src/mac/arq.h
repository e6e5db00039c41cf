/*
 * Selective-repeat ARQ (automatic repeat request) on a byte stream each way, which carries messages
 * whole and in order. A block acknowledgement tells which frames arrived, and only the others'
 * bytes are sent again. A cumulative one frees the sender's buffer. If that stands still for a
 * round trip, the sender goes back to it, so a MAC that has no other kind still gets everything
 * across.
 *
 * A stream has two sides, which may be two threads: the MAC sends segments and acknowledges them,
 * and the host puts messages in and takes them out. Each direction is a lock-free ring between the
 * two. The MAC acknowledges only what finds room, so a host that falls behind slows the far end
 * down and loses nothing.
 */
#ifndef BEAMLOOP_MAC_ARQ_H
#define BEAMLOOP_MAC_ARQ_H

#include "core/arena.h"

#include <stdatomic.h>

enum { BL_MAX_MESSAGE_BYTES = 8192, BL_MESSAGE_HEAD_BYTES = 3 };
enum { BL_ARQ_MAX_RANGES = 64, BL_ARQ_MAX_FLIGHTS = 512 };

typedef struct {
    int window_bytes;  /* unacknowledged, and below half of what the offsets count */
    int receive_bytes; /* for a host that is held up */
    int offset_bits;   /* of offsets and acknowledgements on the air, up to 32 */
} bl_arq_sizes;

/* The cell's: two round trips at the highest MCS, and 0.3 s of that can wait for the host. */
enum { BL_CELL_OFFSET_BITS = 20 };
#define BL_CELL_ARQ_SIZES ((bl_arq_sizes){128 << 10, 160 << 10, BL_CELL_OFFSET_BITS})

/* Sorted, and apart from each other. */
typedef struct {
    int count;
    struct {
        uint64_t from, to;
    } items[BL_ARQ_MAX_RANGES];
} bl_byte_ranges;

/* A segment whose fate is not yet known. */
typedef struct {
    uint64_t offset;
    int n_bytes;
    uint32_t frame;
} bl_flight;

/* A piece of one user's stream. */
typedef struct {
    uint16_t user;
    uint32_t offset; /* its low bits */
    int n_bytes;
    const uint8_t *data;
} bl_segment;

typedef struct {
    int kind, n_bytes;
    uint8_t data[BL_MAX_MESSAGE_BYTES];
} bl_message;

/* Counts are of bytes since the last restart. */
typedef struct {
    bl_arq_sizes sizes;

    /* The MAC writes these. */
    atomic_uint n_restarts_asked;
    atomic_int user;
    atomic_bool connected;                        /* the far end is there */
    _Atomic uint64_t n_acked, n_sent, n_received; /* n_sent counts no byte twice */
    atomic_int max_unsent;      /* what the host should keep queued beyond that; 0 for no limit */
    uint64_t n_allowed;         /* by the far end's flow control */
    int n_waited_frames;        /* without progress */
    bl_byte_ranges lost, early; /* to be sent again; received beyond a hole */
    bl_flight flights[BL_ARQ_MAX_FLIGHTS]; /* a ring */
    unsigned n_flown, n_settled;

    /* The host writes these. While a restart is pending, it also owns the counts above. */
    atomic_uint n_restarts_done;
    _Atomic uint64_t n_put, n_taken;

    uint8_t *outgoing; /* held twice, so that no segment wraps */
    uint8_t *incoming;
} bl_arq;

/* Makes so many streams, none of which has started. NULL if the arena has failed. */
bl_arq *bl_arq_create(bl_arena *arena, int count, bl_arq_sizes sizes);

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

/* What it could send now: lost bytes, and new ones. */
int bl_arq_backlog_bytes(const bl_arq *arq);

/* The next bytes for the frame of that number, lost ones first. They stay valid until the next
 * acknowledgement. */
bl_segment bl_arq_take(bl_arq *arq, int max_bytes, uint32_t frame);

/* Call once a frame. Goes back if nothing was acknowledged for longer than a round trip. */
void bl_arq_tick(bl_arq *arq, int round_trip_frames);

/* A block acknowledgement: bit i tells whether frame newest - i arrived. Older ones count as lost.
 */
void bl_arq_settle(bl_arq *arq, uint32_t newest, uint64_t bitmap);

/* The far end's bl_arq_n_received and bl_arq_receive_limit. Without the second, only the window
 * limits it. */
void bl_arq_acknowledge(bl_arq *arq, uint32_t ack);
void bl_arq_allow(bl_arq *arq, uint32_t limit);
void bl_arq_receive(bl_arq *arq, const bl_segment *segment);

/* The bytes that have come, and that the far end has confirmed. The first is the ACK to send. */
uint64_t bl_arq_n_received(const bl_arq *arq);
uint64_t bl_arq_n_acked(const bl_arq *arq);

/* Where its room for incoming bytes ends. */
uint64_t bl_arq_receive_limit(const bl_arq *arq);

/* Whether the host has yet to take a whole message, or to follow a restart. */
bool bl_arq_awaits_host(const bl_arq *arq);

/* The host's side. */

/* Returns false if there is no room. */
bool bl_arq_put(bl_arq *arq, int kind, const uint8_t *data, int n_bytes);

/* Put, and not yet acknowledged; or not yet sent once. */
int bl_arq_n_queued(const bl_arq *arq);
int bl_arq_n_unsent(const bl_arq *arq);

/* Copies the oldest whole message, and leaves it in the stream. Returns false if there is none. */
bool bl_arq_peek(bl_arq *arq, bl_message *message);
void bl_arq_pop(bl_arq *arq, const bl_message *message);

/* Follows a restart, if one is pending and no message is left. Returns whether it did. */
bool bl_arq_follow_restart(bl_arq *arq);

#endif
