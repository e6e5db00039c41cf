/* A link's end on a node: the receiver feeds the MAC, whose frames go to the radio one after
 * another. */
#ifndef BEAMLOOP_LINK_STATION_H
#define BEAMLOOP_LINK_STATION_H

#include "link/mac.h"
#include "mac/traffic.h"
#include "pipeline/node.h"

/* It holds no pointer, so it may be copied to another thread. */
typedef struct {
    enum { BL_LINK_REPORT, BL_LINK_UP, BL_LINK_DOWN, BL_LINK_RESTARTED } kind;
    double time_s, round_trip_s;
    bool is_up;
    double span_s; /* that the counts cover */
    bl_link_way out, in;
} bl_link_event;

typedef struct {
    bl_node *node;
    bl_traffic *traffic;
    bl_rx_config rx; /* but for its callback */
    bool no_whitening;
    const char *name;   /* or NULL */
    int mcs, n_streams; /* fixed; or -1 and 0 to adapt them */
    bool ends_with_files;
    void (*on_event)(void *context, const void *event);     /* gets a bl_link_event */
    void (*on_frame)(void *context, const bl_frame *frame); /* on the MAC's thread; may be NULL */
    void *context;
} bl_link_station_config;

/* All zero is a closed one. */
typedef struct {
    bl_link_station_config config;
    bl_rx *rx;
    bl_tx *tx;
    bl_link_mac mac;
    uint64_t free_from;     /* the transmitter, as a sample */
    bl_link_event reported; /* the counts at the last report */
    uint64_t n_pairings;
    double first_up_s, done_s, peer_done_s; /* NaN before */
    double out_until_s, in_until_s;         /* the latest progress each way */
    atomic_bool stop;
} bl_link_station;

/* Close it even on failure. */
bool bl_link_station_open(bl_link_station *station, bl_arena *arena,
                          const bl_link_station_config *config, bl_error *error);
void bl_link_station_close(bl_link_station *station);

/* A node's `pull` and `hand_over`. */
bool bl_link_station_pull(void *station, size_t max_samples, bl_radio_block *block,
                          bl_error *error);
bool bl_link_station_hand_over(void *station);

/* After the run. */
void bl_link_station_finish(bl_link_station *station, bl_rx_stats *stats);

#endif
