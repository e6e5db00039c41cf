/*
 * From a burst's arrival to its header, and to the sync estimate that its decoder starts from:
 * timing, carrier and clock offsets, and the FFT window. The header's coded bits are sent
 * repeatedly, so their LLRs are added before the decoder (Chase combining):
 *
 *   LLR[i] = sum over copies c of (1 - 2 scrambler[c][i]) * LLR[c][i]
 */
#ifndef BEAMLOOP_WAVEFORM_OFDM_HEADER_RX_H
#define BEAMLOOP_WAVEFORM_OFDM_HEADER_RX_H

#include "sync/acquisition.h"
#include "waveform/ofdm/demodulator_dense.h"
#include "waveform/ofdm/ht_rx.h"

typedef struct {
    const bl_format *format;
    bl_window_planner planner;
    bool whitened; /* the samples are; the finder sets this */
    bl_mode mode;  /* of the header last read */
    bl_demodulator demodulator;
    bl_dense dense;            /* reads the header instead, if pilots are dense */
    bl_demodulator greenfield; /* these two are of 802.11 */
    bl_ht_rx ht;
    void *fec_decoder;
    int8_t *llr;
    bl_correlator correlator;
    float *taper, *power, *delay_profile;
} bl_ofdm_header_rx;

void bl_ofdm_header_rx_init(bl_ofdm_header_rx *header, bl_arena *arena, const bl_format *format,
                            const bl_rx_config *config);

/* The three steps, in this order. The first returns false if what arrived is no burst. */
bool bl_ofdm_header_rx_sync(bl_ofdm_header_rx *header, const bl_samples *samples,
                            const bl_arrival *arrival, bl_sync_estimate *sync);
bl_header_status bl_ofdm_header_rx_read(bl_ofdm_header_rx *header, const bl_samples *samples,
                                        const bl_sync_estimate *sync, bl_packet *packet);
void bl_ofdm_header_rx_refine(bl_ofdm_header_rx *header, const bl_samples *samples,
                              bl_sync_estimate *sync);

/* After the first has returned false: whether an HT-SIG stands in the place of 802.11a's header. */
bool bl_ofdm_header_rx_is_greenfield(bl_ofdm_header_rx *header, const bl_samples *samples,
                                     const bl_sync_estimate *sync);

#endif
