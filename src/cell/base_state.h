/* What the base's files share: base.c plans and sends, base_receive.c takes the uplink. */
#ifndef BEAMLOOP_CELL_BASE_STATE_H
#define BEAMLOOP_CELL_BASE_STATE_H

#include "cell/base_config.h"
#include "cell/cdma_bank.h"
#include "cell/scheduler.h"
#include "core/pool.h"
#include "waveform/ofdma/uplink_detail.h"

enum { BL_PLAN_HISTORY = BL_MAX_LOOP_FRAMES + 1 };

struct bl_base {
    bl_arena arena;
    const bl_layout *layout;
    bl_base_config config;
    uint64_t n_frames; /* received */
    bl_base_totals totals;

    bl_uplink_frame frame;
    bl_ranging ranging;
    bl_pool pool;
    bl_uplink_rx *decoders;
    bl_uplink_result results[BL_MAX_SLOTS]; /* in the order of a map */
    bl_uplink_head heads[BL_MAX_SLOTS];     /* of those that are ok */
    bl_frame_detail detail;
    bool wants_detail;
    bl_frame_detail packet_details[BL_MAX_SLOTS]; /* in the order of a map, for on_packet */
    _Atomic uint32_t detail_mcs_set;              /* the decoders' threads add to it */
    bl_cdma_bank bank;
    bl_base_plan run; /* of the first frame of the latest mc-cdma run */

    bl_scheduler scheduler;
    bl_base_plan plans[BL_PLAN_HISTORY];
    bl_peer peers[BL_MAX_PEERS], *owners[BL_MAX_SLOTS];
    uint16_t forgotten_runs[UINT16_MAX + 1]; /* for each user: 1 + the run that it was in, or 0 */

    bl_control control; /* gathers refusals between downlinks */
    bl_dispatcher dispatcher;
};

static inline bl_base_plan *bl_base_present_plan(bl_base *b)
{
    return &b->plans[b->n_frames % BL_PLAN_HISTORY];
}

/* Whether this frame's grant in a slot went to the mobile that has it now. */
static inline bool bl_base_is_due(bl_base *b, int index)
{
    const bl_slot *slot = &b->scheduler.slots[index];
    return bl_base_present_plan(b)->granted[index] && slot->taken && b->n_frames >= slot->since;
}

#endif
