/*
 * The base's MAC. It knows nothing of radios: it is handed each frame's samples, and hands back a
 * downlink burst.
 */
#ifndef BEAMLOOP_CELL_BASE_H
#define BEAMLOOP_CELL_BASE_H

#include "cell/base_config.h"

/* The layout must outlive it. */
bl_base *bl_base_create(const bl_layout *layout, const bl_base_config *config, bl_error *error);
void bl_base_destroy(bl_base *base);

/* Replaces the array's chains, as a calibration at start-up does. Call before the first frame. */
void bl_base_set_chains(bl_base *base, const bl_chains *chains);

/* Where the caller puts the next frame's n_frame samples of each antenna. */
bl_cf32 *const *bl_base_input(bl_base *base);

/* Takes in that frame. The first is frame 0. */
void bl_base_receive(bl_base *base);

/*
 * Takes in a frame as bl_base_receive does, and describes its good OFDMA packets; NULL if it had
 * none. The detail spans the grid, with an SINR of 0 elsewhere, and lasts until the next frame.
 */
const bl_frame_detail *bl_base_receive_in_detail(bl_base *base);

/* Bit m is set if that detail has a packet of MCS m. */
uint32_t bl_base_detail_mcs_set(const bl_base *base);

/* Call after each bl_base_receive. Returns the downlink of the frame n_ahead after that one, or
 * NULL if it cannot be modulated. */
const bl_base_burst *bl_base_transmit(bl_base *base, bl_error *error);

/* Gives its workers the priority of a real-time caller, which waits for them in every frame. */
void bl_base_go_real_time(bl_base *base);

const bl_base_totals *bl_base_get_totals(const bl_base *base);

/* index is below the totals' n_peers. */
bl_peer_totals bl_base_get_peer(const bl_base *base, int index);

#endif
