/* What the uplink's PHY needs of the MAC: a grant, and the sizes that a frame has room for. */
#ifndef BEAMLOOP_WAVEFORM_OFDMA_GRANT_H
#define BEAMLOOP_WAVEFORM_OFDMA_GRANT_H

#include <beamloop/profile.h>

enum {
    BL_CELL_VERSION = 1,
    BL_CONTROL_HEAD_BYTES = 10,
    BL_GRANT_BYTES = 12,
    BL_UPLINK_HEAD_BYTES = 9,
    BL_MAX_LOOP_FRAMES = 24, /* from receiving a frame to the one that its answer governs */
};

typedef enum {
    BL_GRANT_MEMBER,  /* the address is a user number */
    BL_GRANT_OFFER,   /* the address is a ranging token */
    BL_GRANT_PROBE,   /* the same, but for a sounding alone: its timing is not yet sure */
    BL_GRANT_REFUSAL, /* the same, from a full cell */
} bl_grant_kind;

typedef struct {
    bl_grant_kind kind;
    uint16_t address;
    int block, layer;
    bl_mcs mcs;
    int sounder;                        /* its position in the ranging slot, or -1 */
    double advance_samples;             /* the timing advance */
    double shift_subcarriers, power_db; /* the frequency correction, and power control */
    uint16_t ack;
} bl_grant;

#endif
