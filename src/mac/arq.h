/* Messages between the base and one mobile, whole and in order: a byte stream with go-back-N. */
#ifndef BEAMLOOP_MAC_ARQ_H
#define BEAMLOOP_MAC_ARQ_H

#include "cell/messages.h"

enum { BL_ARQ_WINDOW_BYTES = 16384, BL_MAX_MESSAGE_BYTES = 2048, BL_MESSAGE_HEAD_BYTES = 3 };

/* All zero is a new one. */
typedef struct {
    uint8_t outgoing[BL_ARQ_WINDOW_BYTES];
    uint64_t n_acked; /* outgoing starts at this offset */
    int n_queued, n_sent, n_ever_sent;
    int n_waited; /* frames without progress */

    uint64_t n_received;
    uint8_t incoming[BL_MESSAGE_HEAD_BYTES + BL_MAX_MESSAGE_BYTES];
    int n_incoming;
} bl_arq;

/* What the cell calls back into. A stream and its peer live as long as the base or mobile. */
typedef struct {
    void *context;
    /* The stream starts anew. Returns the caller's state for it; `peer` is the last, or NULL. */
    void *(*on_start)(void *context, void *peer, int user, bl_arq *stream);
    void (*on_message)(void *context, void *peer, int kind, const uint8_t *data, int n_bytes);
} bl_arq_user;

/* Returns false if there is no room. */
bool bl_arq_put(bl_arq *stream, int kind, const uint8_t *data, int n_bytes);

/* The next bytes to send. They stay valid until the next acknowledgement. */
bl_segment bl_arq_take(bl_arq *stream, int max_bytes);

/* Call once a frame. Goes back if nothing was acknowledged for longer than a round trip. */
void bl_arq_tick(bl_arq *stream, int round_trip_frames);

void bl_arq_acknowledge(bl_arq *stream, uint16_t ack);
void bl_arq_receive(bl_arq *stream, const bl_segment *segment, const bl_arq_user *user, void *peer);

#endif
