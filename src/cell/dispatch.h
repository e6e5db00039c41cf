/* Shares each downlink frame among the mobiles' streams, and modulates it. */
#ifndef BEAMLOOP_CELL_DISPATCH_H
#define BEAMLOOP_CELL_DISPATCH_H

#include "cell/downlink.h"
#include "cell/feedback.h"
#include "mac/arq.h"

typedef struct {
    int user;
    uint64_t n_ok, n_bad, n_cdma_ok; /* packets */
    uint64_t n_bytes_up, n_bytes_down;
    bl_bearings bearings; /* of its last good OFDMA packet */
} bl_peer_totals;

/* Outlives its slot, so that a mobile that returns carries on where it was. */
typedef struct {
    int user;
    uint8_t run;
    bool is_member;
    uint64_t left_at_frame;
    bl_arq *stream;
    bl_beam beam;
    bool in_burst; /* this frame's data goes in a burst of its own, and not in the broadcast */
    bl_peer_totals totals; /* but for the user and the bytes */
} bl_peer;

typedef struct {
    const bl_cf32 *antennas[BL_MAX_ANTENNAS];
    int n_antennas;
    size_t n_samples;
    int n_lead; /* it must start so many samples early, for the filters that align the outputs */
} bl_base_burst;

typedef struct {
    const bl_layout *layout;
    bl_tx *tx;
    bool has_array;
    bl_downlink downlink;
    int next_served, next_beamed, next_tried;
    int burst_credit_bytes; /* of the broadcast's room, owed to the mobiles with bursts */
    uint8_t message[BL_MAX_PACKET_BYTES];

    /* The latest frame's. */
    bl_base_burst burst;
    struct {
        const bl_peer *peer;
        bl_mcs mcs;
        int n_bytes; /* of the stream */
    } beams[BL_MAX_SLOTS + 1];
    int n_beams;
    bool failed;
    bl_error error;
} bl_dispatcher;

/* Close it even on failure. */
bool bl_dispatcher_open(bl_dispatcher *dispatcher, bl_arena *arena, const bl_layout *layout,
                        const bl_downlink_config *config, bl_error *error);
void bl_dispatcher_close(bl_dispatcher *dispatcher);

/* The longest broadcast. */
int bl_dispatcher_max_bytes(const bl_dispatcher *dispatcher);

/* control has its grants, and gets its segments. owners has a peer or NULL for each slot. */
bool bl_dispatcher_run(bl_dispatcher *dispatcher, bl_control *control, bl_peer *const *owners,
                       bl_error *error);

#endif
