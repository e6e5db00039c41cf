/* The uplink's scheduler: who is in the cell, with what timing advance, frequency correction and
 * power, and who has a claim on each frame's blocks. */
#ifndef BEAMLOOP_CELL_SCHEDULER_H
#define BEAMLOOP_CELL_SCHEDULER_H

#include "cell/allocator.h"
#include "waveform/ofdma/ranging.h"

enum { BL_PROBES = 5 };

typedef struct {
    bool taken;
    uint64_t since;      /* the first uplink frame of this owner */
    uint64_t last_heard; /* or `since` */
    bl_grant grant;      /* before rounding */
    bl_quality quality;
    int backlog_bytes;        /* as it last reported */
    bool owes_answer;         /* to the downlink; the base sets it before each grant */
    int n_unheard;            /* frames in a row whose packets were all lost */
    int n_unasked;            /* frames since it was given a block */
    double probes[BL_PROBES]; /* timing advances that a newcomer was measured to need, in order of
                                 size */
    int n_probes, n_missed;
    int n_averaged; /* frames whose carriers are in the grant's shift */
} bl_slot;

typedef struct {
    const bl_layout *layout;
    bl_slot
        slots[BL_MAX_SLOTS]; /* layer by layer, so that blocks are shared only once all are taken */
    int next_sounder[2];     /* among members, and among newcomers */
    unsigned n_plans;
    int max_members; /* the slots that newcomers may get */
} bl_scheduler;

/* What one uplink frame was granted. The map's owners are slots. */
typedef struct {
    bool granted[BL_MAX_SLOTS];
    bl_grant grants[BL_MAX_SLOTS];
    bl_block_use map[BL_MAX_SLOTS];
} bl_base_plan;

/* Starts a slot afresh, for an owner of whom nothing is known. */
bl_slot *bl_scheduler_take(bl_scheduler *scheduler, int index, uint64_t first_frame);

/* Returns the slot, or -1 if the cell is full. */
int bl_scheduler_offer(bl_scheduler *scheduler, uint16_t token, const bl_ranging_hit *hit,
                       uint64_t first_frame);

/* Each measurement comes with the grant that its frame was sent under. The carrier offset is the
 * mean over the frame's good packets, or NaN. */
void bl_scheduler_take_packets(const bl_scheduler *scheduler, bl_slot *slot, const bl_grant *used,
                               const bl_packet_quality *packets, int n_packets,
                               double cfo_subcarriers);
void bl_scheduler_take_sounding(const bl_scheduler *scheduler, bl_slot *slot, uint64_t frame,
                                const bl_grant *used, const bl_ranging_hit *hit);

bool bl_scheduler_has_expired(const bl_scheduler *scheduler, const bl_slot *slot, uint64_t frame);

void bl_scheduler_plan(bl_scheduler *scheduler, bl_base_plan *plan);

#endif
