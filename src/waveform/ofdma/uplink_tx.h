/*
 * A mobile's OFDMA modulator. It puts all of its power P on the K subchannels that it uses:
 *
 *   x[i] = sqrt(P / K) * sum over those k of X[k] exp(2 pi j k i / n_fft)
 *
 * X is a ranging code over the whole band, or the pilots and data of the granted blocks. The caller
 * applies the timing advance and the frequency correction. layout.h has the frame and its source.
 */
#ifndef BEAMLOOP_WAVEFORM_OFDMA_UPLINK_TX_H
#define BEAMLOOP_WAVEFORM_OFDMA_UPLINK_TX_H

#include "waveform/ofdma/layout.h"

/* Builds one frame as the base should receive it, on the base's clock. */
typedef struct {
    const bl_layout *layout;
    bl_fft *fft;
    bl_cf32 *bins, *time;
    bl_codec codec;
    bl_cf32 *product; /* of the data symbols since the last pilots, for each subchannel */
    bl_cf32 *cells;   /* [packet][symbol][subchannel], until they are modulated */
    int n_packets, blocks[BL_MAX_SLOTS];
    bl_cf32 *frame; /* with BL_UPLINK_MARGIN zeros on either side */
    int first, end; /* of the part that is not silent */
} bl_uplink_tx;

enum { BL_UPLINK_MARGIN = 64 };

void bl_uplink_tx_init(bl_uplink_tx *tx, bl_arena *arena, const bl_layout *layout);
void bl_uplink_tx_clear(bl_uplink_tx *tx);

/* Fills the ranging slot. The codes come `delay` samples late within their period. */
void bl_uplink_tx_range(bl_uplink_tx *tx, int first_code, int second_code, int delay,
                        double power_db);

/* Adds a packet, of the layout's length for its MCS, on a block that has none yet. */
void bl_uplink_tx_packet(bl_uplink_tx *tx, uint32_t frame, const bl_placement *place,
                         const uint8_t *packet);

/* Puts those packets into the frame. They share the power equally. */
void bl_uplink_tx_modulate(bl_uplink_tx *tx, double power_db);

#endif
