/*
 * A mobile's MAC. It knows nothing of radios: it is handed the downlink's frames, and hands back
 * timed bursts. It transmits only in answer to a downlink frame, so it falls silent with the base.
 */
#ifndef BEAMLOOP_CELL_MOBILE_H
#define BEAMLOOP_CELL_MOBILE_H

#include "cell/messages.h"

#include <beamloop/rx.h>

typedef enum {
    BL_MOBILE_FOUND, /* the downlink */
    BL_MOBILE_JOINED,
    BL_MOBILE_REFUSED,
    BL_MOBILE_DROPPED,    /* the base took its block back */
    BL_MOBILE_LOST,       /* the downlink */
    BL_MOBILE_FOREIGN,    /* a base with another profile */
    BL_MOBILE_FORGOTTEN,  /* the base no longer knew its streams, so they start anew */
    BL_MOBILE_SIGNED_OFF, /* and the base has let it go; it sends no more */
} bl_mobile_event;

/* A burst that the base sent to this mobile alone. */
typedef struct {
    uint32_t frame;
    uint64_t sample;
    bool is_steered;
    bl_mcs mcs;
    int subarray, n_bytes;
    int best_subarray; /* by the soundings so far; -1 without any */
    double sinr_db;
    double broadcast_sinr_db; /* of that frame, from one antenna; NaN if it was missed */
} bl_mobile_beam;

typedef struct {
    uint16_t user;
    uint64_t seed;
    double downlink_hz;
    double radio_delay_samples; /* from transmitting to receiving */
    bl_arq_host host;           /* with one stream */
    void (*on_event)(void *context, bl_mobile_event event);
    void (*on_beam)(void *context, const bl_mobile_beam *beam); /* may be NULL */
    void *context;
} bl_mobile_config;

typedef struct {
    const bl_cf32 *samples;
    size_t n_samples;
    uint64_t at_sample;

    uint32_t frame;
    int n_packets;    /* one on each block; 0 for ranging alone */
    int code;         /* of an mc-cdma frame; -1 for OFDMA */
    double packet_at; /* where its first symbol starts, in the mobile's samples */
    double shift_hz;  /* from the mobile's own carrier */
} bl_mobile_burst;

typedef struct bl_mobile bl_mobile;

/* The layout must outlive it. */
bl_mobile *bl_mobile_create(const bl_layout *layout, const bl_mobile_config *config,
                            bl_error *error);
void bl_mobile_destroy(bl_mobile *mobile);

/* Returns the burst that answers this frame, which lasts until the next call, or NULL. */
const bl_mobile_burst *bl_mobile_receive(bl_mobile *mobile, const bl_frame *frame);

/* While this is set, a member's next packets are its last, unless the base misses them. */
void bl_mobile_set_leaving(bl_mobile *mobile, bool is_leaving);

/* Tells how far the radio has been read, so that silence is noticed. */
void bl_mobile_tick(bl_mobile *mobile, uint64_t sample);

#endif
