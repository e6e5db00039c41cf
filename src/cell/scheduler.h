/* The uplink's scheduler: who has which block, and with what timing advance, frequency correction,
 * power and MCS. */
#ifndef BEAMLOOP_CELL_SCHEDULER_H
#define BEAMLOOP_CELL_SCHEDULER_H

#include "cell/messages.h"
#include "waveform/ofdma/ranging.h"
#include "waveform/ofdma/uplink_rx.h"

enum { BL_PROBES = 5 };

typedef struct {
    bool taken;
    uint64_t since;           /* the first uplink frame of this owner */
    uint64_t last_heard;      /* or `since` */
    bl_grant grant;           /* before rounding */
    double quality_db;        /* its SINR at full power; NaN before a packet */
    double margin_db;         /* grows with each lost packet, and shrinks with the good ones */
    double probes[BL_PROBES]; /* timing advances that a newcomer was measured to need, in order of
                                 size */
    int n_probes, n_missed;
    int n_averaged; /* packets whose carriers are in the grant's shift */
} bl_slot;

typedef struct {
    const bl_layout *layout;
    bl_slot
        slots[BL_MAX_SLOTS]; /* layer by layer, so that blocks are shared only once all are taken */
    int next_sounder[2];     /* among members, and among newcomers */
} bl_scheduler;

/* Starts a slot afresh, for an owner of whom nothing is known. */
bl_slot *bl_scheduler_take(bl_scheduler *scheduler, int index, uint64_t first_frame);

/* Returns the slot, or -1 if the cell is full. */
int bl_scheduler_offer(bl_scheduler *scheduler, uint16_t token, const bl_ranging_hit *hit,
                       uint64_t first_frame);

/* Each measurement comes with the grant that its frame was sent under. */
void bl_scheduler_take_packet(const bl_scheduler *scheduler, bl_slot *slot, const bl_grant *used,
                              const bl_uplink_result *result);
void bl_scheduler_take_sounding(const bl_scheduler *scheduler, bl_slot *slot, uint64_t frame,
                                const bl_grant *used, const bl_ranging_hit *hit);

bool bl_scheduler_has_expired(const bl_scheduler *scheduler, const bl_slot *slot, uint64_t frame);

/* Writes the grant of each slot that is taken. */
void bl_scheduler_grant(bl_scheduler *scheduler, bl_grant grants[BL_MAX_SLOTS]);

#endif
