/* What the base's files share: base.c plans and sends, base_receive.c hears the uplink. */
#ifndef BEAMLOOP_CELL_BASE_STATE_H
#define BEAMLOOP_CELL_BASE_STATE_H

#include "cell/base.h"
#include "cell/cdma_bank.h"
#include "cell/scheduler.h"
#include "core/pool.h"

enum { BL_PLAN_HISTORY = BL_MAX_LOOP_FRAMES + 1 };

/* What one uplink frame was granted. */
typedef struct {
    bool granted[BL_MAX_SLOTS];
    bl_grant grants[BL_MAX_SLOTS];
} bl_base_plan;

struct bl_base {
    bl_arena arena;
    const bl_layout *layout;
    bl_base_config config;
    uint64_t n_frames; /* received */

    bl_samples input;
    bl_spectrum spectrum;
    float *bins;
    bl_ranging ranging;
    bl_pool pool;
    bl_uplink_rx *decoders;
    bl_uplink_result results[BL_MAX_SLOTS];
    bl_frame_detail detail;
    bool wants_detail;
    bl_cdma_bank bank;
    bl_base_plan run; /* of the first frame of the latest mc-cdma run */

    bl_scheduler scheduler;
    bl_base_plan plans[BL_PLAN_HISTORY];
    bl_peer peers[BL_MAX_PEERS], *owners[BL_MAX_SLOTS];
    bl_arq *streams;
    int n_peers;

    bl_control control; /* gathers refusals between downlinks */
    bl_dispatcher dispatcher;
};

/* base_members.c: who holds which slot. Each takes the slot's index. */
void bl_base_admit(bl_base *base, int index, const bl_uplink_head *head);
void bl_base_evict(bl_base *base, int index);
void bl_base_deliver(bl_base *base, int index, const bl_uplink_head *head);

/* Reports an event of the frame that is being received. */
void bl_base_emit(const bl_base *base, bl_base_event event);

#endif
