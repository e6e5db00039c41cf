/* A mobile on a node: the downlink's receiver feeds the MAC, whose bursts go to the radio. */
#ifndef BEAMLOOP_CELL_MOBILE_STATION_H
#define BEAMLOOP_CELL_MOBILE_STATION_H

#include "cell/mobile.h"
#include "mac/traffic.h"
#include "pipeline/node.h"

/* It holds no pointer to anything that changes, so it may be copied to another thread. */
typedef struct {
    enum { BL_MOBILE_STATE, BL_MOBILE_BEAM, BL_MOBILE_BURST } kind;
    uint64_t sample; /* as far as the radio had been read */
    bl_mobile_event state;
    bl_mobile_beam beam;
    bl_mobile_burst burst; /* that was sent; without its samples */
} bl_mobile_station_event;

typedef struct {
    const bl_layout *layout;
    bl_node *node;
    bl_traffic *traffic;
    int user; /* -1 draws one */
    uint64_t seed;
    double radio_delay_samples; /* from transmitting to receiving */
    bl_combiner_kind combiner;
    bool no_whitening;
    double cfo_range_subcarriers; /* 0 for the usual */
    bool until_sent,
        until_received; /* with either, it stops the node once those files are across */
    double end_sample;  /* if not 0, the run ends here, and it signs off just before */
    void (*on_event)(void *context, const void *event);     /* gets a bl_mobile_station_event */
    void (*on_frame)(void *context, const bl_frame *frame); /* or NULL; on a real-time thread */
    bl_detail_kind detail;                                  /* of those frames */
    void *context;
} bl_mobile_station_config;

typedef struct {
    double joined_sample; /* the first time; NaN before */
    bool found, refused, signed_off;
    uint64_t n_packets, n_rangings; /* sent */
    uint64_t n_beams, n_compared;
    double beam_sum_db,
        broadcast_sum_db; /* of the SINRs, in the n_compared frames that gave both */
} bl_mobile_totals;

/* All zero is a closed one. */
typedef struct {
    bl_mobile_station_config config;
    bl_mobile_totals totals;
    bl_rx_config rx_config;
    bl_rx *rx;
    bl_mobile *mobile;
    int n_frames_done;      /* since its files were */
    uint64_t next_frame_at; /* bursts before this sample are of a frame that has been counted */

    atomic_bool done;
    bool ok;
    bl_error error;
} bl_mobile_station;

/* Close it even on failure. */
bool bl_mobile_station_open(bl_mobile_station *station, bl_arena *arena,
                            const bl_mobile_station_config *config, bl_error *error);
void bl_mobile_station_close(bl_mobile_station *station);

/* A bl_node_pull. */
bool bl_mobile_station_pull(void *station, size_t max_samples, bl_radio_block *block,
                            bl_error *error);

/* A node's `hand_over`. */
bool bl_mobile_station_hand_over(void *station);

/* After the run: takes the last frames, and answers none. */
void bl_mobile_station_finish(bl_mobile_station *station, bl_rx_stats *stats);

#endif
