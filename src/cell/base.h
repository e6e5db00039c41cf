/*
 * The base station. It knows nothing of radios: it is handed each frame's samples, and hands back a
 * downlink burst.
 */
#ifndef BEAMLOOP_CELL_BASE_H
#define BEAMLOOP_CELL_BASE_H

#include "cell/dispatch.h"

#include <beamloop/array.h>
#include <beamloop/combiner.h>
#include <beamloop/multiuser.h>

enum { BL_MAX_PEERS = 1024 }; /* different users that one run of the base can know */

typedef enum {
    BL_BASE_PACKET,
    BL_BASE_JOIN,
    BL_BASE_LEAVE,
    BL_BASE_REFUSAL,
    BL_BASE_DUPLICATE, /* a newcomer has the number of a mobile that is still there */
    BL_BASE_BEAM,      /* sent to one mobile: it has n_bytes, bearings, subarray and mcs */
} bl_base_event_kind;

typedef struct {
    bl_base_event_kind kind;
    uint64_t frame;
    int user;              /* -1 until a packet has told */
    const bl_grant *grant; /* not for a refusal or a beam */
    bool ok;               /* the rest is for packets */
    int n_bytes;           /* of the stream */
    double sinr_db, cfo_subcarriers;
    bl_bearings bearings;
    bool is_cdma;          /* then `frame` is the run's first, and the code is the grant's block */
    double delay_samples;  /* of an mc-cdma frame's mean path; NaN if it was not found */
    bl_beam_report report; /* in a good packet */
    int subarray;
    bl_mcs mcs;
} bl_base_event;

typedef struct {
    int n_antennas, n_threads;
    bl_combiner_kind combiner;
    bl_array array;
    bl_downlink_config downlink; /* to steer, it needs the bearings of the gsc combiner */
    bl_multiuser multiuser;      /* for an mc-cdma uplink */
    uint16_t epoch;
    bool is_replay;
    bl_arq_user user;
    void (*on_event)(void *context, const bl_base_event *event); /* with the user's context */
} bl_base_config;

typedef struct bl_base bl_base;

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

/* Call after each bl_base_receive. Returns the downlink of the frame n_ahead after that one. */
const bl_base_burst *bl_base_transmit(bl_base *base);

#endif
