/* The virtual-time scheduler: who has joined, and whose request can be answered now. No I/O. */
#ifndef BEAMLOOP_AIR_SCHEDULER_H
#define BEAMLOOP_AIR_SCHEDULER_H

#include "air/protocol.h"

typedef struct {
    bool joined, has_joined;
    int n_rx, n_tx;
    double rate_hz;
    double now_s; /* the virtual time that it has declared */
    uint64_t rx_index;
    bool streams; /* it has asked for more than to join */
} bl_air_member;

typedef struct {
    const bl_air_scenario *scenario;
    bl_medium *medium;
    bl_air_member members[BL_MAX_NODES];
    bool alone;          /* time starts with the first node, whatever the others' `wait` */
    bool end_when_quiet; /* time ends soon after the last transmitter has left */
    bool started;
    double start_wall_s, joined_wall_s, time_s, end_s, last_sent_s;
} bl_air_scheduler;

bool bl_air_scheduler_init(bl_air_scheduler *s, const bl_air_scenario *scenario, bl_error *error);
void bl_air_scheduler_free(bl_air_scheduler *s);

/*
 * Answers a request from *node, which is -1 until it has joined. samples holds the request's, and
 * then the reply's. After BL_AIR_NOT_YET the same request may be tried again at any time.
 */
void bl_air_scheduler_answer(bl_air_scheduler *s, int *node, const bl_air_request *request,
                             bl_air_reply *reply, bl_cf32 *samples);

void bl_air_scheduler_leave(bl_air_scheduler *s, int node);

/* Whether time cannot start before this node has joined. */
bool bl_air_scheduler_awaits(const bl_air_scheduler *s, int node);
bool bl_air_scheduler_has_ended(const bl_air_scheduler *s);

#endif
