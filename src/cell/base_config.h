/* What a base is given, and what it reports. */
#ifndef BEAMLOOP_CELL_BASE_CONFIG_H
#define BEAMLOOP_CELL_BASE_CONFIG_H

#include "cell/dispatch.h"

#include <beamloop/array.h>
#include <beamloop/combiner.h>
#include <beamloop/multiuser.h>

/* The users that a base remembers. Past that, a newcomer replaces the one that left first. */
enum { BL_MAX_PEERS = 1024 };

typedef enum {
    BL_BASE_PACKET,
    BL_BASE_JOIN,
    BL_BASE_LEAVE,
    BL_BASE_REFUSAL,
    BL_BASE_DUPLICATE,  /* a newcomer has the number of a mobile that is still there */
    BL_BASE_BEAM,       /* sent to one mobile: it has n_bytes, bearings, subarray and mcs */
    BL_BASE_FORGET,     /* a user's entry goes to a newcomer: it has the last `totals` */
    BL_BASE_RESTART,    /* a forgotten user came back, and was told to start its streams anew */
    BL_BASE_ALLOCATION, /* of an OFDMA frame in which members had blocks: it has `map` */
} bl_base_event_kind;

/* A member's use of one layer of one block. */
typedef struct {
    uint16_t user;
    bool is_used;
    unsigned char mcs : 4, downlink_mcs : 4; /* the second is what the mobile last asked for */
} bl_map_entry;

/* It holds no pointer, so it may be copied to another thread. */
typedef struct {
    bl_base_event_kind kind;
    uint64_t frame;
    int user;              /* -1 until a packet has told */
    bl_peer_totals totals; /* that user's, with this packet */
    bool has_grant;        /* for a packet, a join and a leave */
    bl_grant grant;        /* a packet's has that packet's block, and the frame's total power */
    bool signed_off;       /* for a leave */
    bool ok;               /* the rest is for packets */
    int n_bytes;           /* of the stream */
    double sinr_db, cfo_subcarriers;
    bl_bearings bearings;
    bool is_cdma;          /* then `frame` is the run's first, and the code is the grant's block */
    double delay_samples;  /* of an mc-cdma frame's mean path; NaN if it was not found */
    bl_beam_report report; /* in a good packet */
    int subarray;
    bl_mcs mcs;                     /* of a packet or a beam */
    int n_whitening_taps;           /* of a packet; 0 if its frame was not whitened */
    bl_map_entry map[BL_MAX_SLOTS]; /* layer by layer */
} bl_base_event;

typedef struct {
    uint64_t n_frames, n_ok, n_bad, n_refusals;
    uint64_t n_cdma_ok, n_cdma_bad; /* of those packets */
    int n_users;                    /* one that was forgotten and came back counts again */
    int n_peers;                    /* that it remembers */
} bl_base_totals;

typedef struct {
    int n_antennas, n_threads;
    bl_combiner_kind combiner;
    bl_array array;
    bl_downlink_config downlink; /* to steer, it needs the bearings of the gsc combiner */
    bl_multiuser multiuser;      /* for an mc-cdma uplink */
    uint16_t epoch;
    bool is_replay, no_whitening;
    bl_arq_host host; /* with BL_MAX_PEERS streams */
    void (*on_event)(void *context, const bl_base_event *event);
    /* Gets each OFDMA packet of a known user, with its detail. May be NULL. */
    void (*on_packet)(void *context, const bl_frame *packet, int user);
    void *packet_context;
    void *context;
} bl_base_config;

typedef struct bl_base bl_base;

#endif
