/* The bl_frame_detail of the uplink packet that a decoder has just decoded. */
#ifndef BEAMLOOP_WAVEFORM_OFDMA_UPLINK_DETAIL_H
#define BEAMLOOP_WAVEFORM_OFDMA_UPLINK_DETAIL_H

#include "waveform/ofdma/frame_rx.h"
#include "waveform/ofdma/uplink_rx.h"

/* Room for the whole grid, with all the data symbols. It has no channel, and is still whitened. */
void bl_uplink_overview_init(bl_frame_detail *detail, bl_arena *arena, const bl_layout *layout,
                             int m);

/* Fills in the packet's block of that. */
void bl_uplink_overview_add(bl_frame_detail *detail, bl_uplink_rx *rx, const float *bins,
                            int block);

/* Room for every part of one packet. Its bins are the subchannels of its block. */
void bl_uplink_detail_init(bl_frame_detail *detail, bl_arena *arena, const bl_layout *layout,
                           int m);

/* A channel of 1 is then a subchannel that reaches the antenna at full scale. */
void bl_uplink_detail_fill(bl_frame_detail *detail, bl_uplink_rx *rx, const bl_uplink_frame *frame,
                           int block);

#endif
