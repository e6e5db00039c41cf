/* What the base knows of one mobile's uplink, block by block, and the MCS that follows from it. */
#ifndef BEAMLOOP_CELL_QUALITY_H
#define BEAMLOOP_CELL_QUALITY_H

#include "waveform/ofdma/layout.h"

/* Each SINR is what a block would have with all of the mobile's power. */
typedef struct {
    double mean_db;      /* over the blocks that it used; NaN before a packet */
    double last_sinr_db; /* as received in its last frame, at that frame's power */
    double margin_db;    /* grows with each lost packet, and shrinks with the good ones */
    struct {
        float sinr_db;
        uint16_t n_averaged; /* 0 if it is not known */
        uint16_t age_frames;
    } blocks[BL_MAX_SLOTS];
} bl_quality;

typedef struct {
    int block;
    bool ok;
    double sinr_db;
} bl_packet_quality;

void bl_quality_init(bl_quality *quality);

/* Takes all of a frame's packets, each sent at block_power_db. */
void bl_quality_take(bl_quality *quality, const bl_layout *layout, const bl_packet_quality *packets,
                     int n_packets, double block_power_db);

void bl_quality_lower(bl_quality *quality, int block, double step_db);

/* Of any block: one that has not been measured lately is taken for a poor one. */
double bl_quality_of_block(const bl_quality *quality, int block);

/* What to add to that for the SINR that an MCS can count on, when each block has this power. */
double bl_quality_offset_db(const bl_quality *quality, double block_power_db, bool has_backlog);

#endif
