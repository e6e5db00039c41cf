/* What the uplink's PHY needs of the MAC: a grant, and the sizes that a frame has room for. */
#ifndef BEAMLOOP_WAVEFORM_OFDMA_GRANT_H
#define BEAMLOOP_WAVEFORM_OFDMA_GRANT_H

#include <beamloop/profile.h>
#include <math.h>

enum {
    BL_CELL_VERSION = 2,
    BL_CONTROL_HEAD_BYTES = 12,
    BL_GRANT_BYTES = 12,
    BL_UPLINK_HEAD_BYTES = 6,
    BL_UPLINK_STATUS_BYTES = 5,
    BL_MIN_UPLINK_BYTES = 13, /* an MCS with less room in a block is not granted */
    BL_MAX_LOOP_FRAMES = 24,  /* from receiving a frame to the one that its answer governs */
};

/* A downlink message without its segments. The map takes a byte and a half for each slot. */
static inline int bl_control_bytes(int n_grants, int n_slots)
{
    return BL_CONTROL_HEAD_BYTES + n_grants * BL_GRANT_BYTES + n_slots + (n_slots + 1) / 2;
}

/* The grants that fit a control message of n_bytes, beside its map and a little data. */
static inline int bl_control_max_grants(int n_bytes, int n_slots)
{
    enum { MIN_DATA_BYTES = 14 };
    const int n = (n_bytes - bl_control_bytes(0, n_slots) - MIN_DATA_BYTES) / BL_GRANT_BYTES;
    return n < n_slots ? n : n_slots;
}

/* Version 1 had no map. A profile that it took still runs, with a few members fewer. */
static inline bool bl_control_has_room(int n_bytes, int n_slots, int version_1_data_bytes)
{
    return bl_control_max_grants(n_bytes, n_slots) == n_slots ||
           n_bytes >= bl_control_bytes(n_slots, 0) + version_1_data_bytes;
}

/* Where a packet goes, and how. */
typedef struct {
    int block, layer;
    bl_mcs mcs;
} bl_placement;

typedef enum {
    BL_GRANT_MEMBER,  /* the address is a user number */
    BL_GRANT_OFFER,   /* the address is a ranging token */
    BL_GRANT_PROBE,   /* the same, but for a sounding alone: its timing is not yet sure */
    BL_GRANT_REFUSAL, /* the same, from a full cell */
} bl_grant_kind;

typedef struct {
    bl_grant_kind kind;
    uint16_t address;
    int block, layer;         /* its home: the block that it is given first */
    int sounder;              /* its position in the ranging slot, or -1 */
    double advance_samples;   /* the timing advance */
    double shift_subcarriers; /* the frequency correction */
    double power_db;          /* for a sounding, or for one block */
    uint32_t ack;
} bl_grant;

/* Each block gets the grant's power, until together they have all that the mobile has. */
static inline double bl_grant_total_power_db(const bl_grant *grant, int n_blocks)
{
    return fmin(grant->power_db + 10 * log10(n_blocks), 0);
}

#endif
