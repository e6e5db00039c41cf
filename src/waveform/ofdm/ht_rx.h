/*
 * Tells the later standards from 802.11a, and reads HT-SIG. They differ in the axis along which
 * their first symbols lie:
 *
 *                  L-SIG   next   next
 *   802.11a          I      I      I     (at 6 Mbit/s, which the others claim too)
 *   HT-mixed         I      Q      Q
 *   802.11ac         I      I      Q
 *   greenfield       Q      Q
 */
#ifndef BEAMLOOP_WAVEFORM_OFDM_HT_RX_H
#define BEAMLOOP_WAVEFORM_OFDM_HT_RX_H

#include "waveform/ofdm/burst.h"
#include "waveform/ofdm/demodulator.h"
#include "waveform/ofdm/ht_sig.h"

typedef struct {
    void *fec_decoder;
    uint8_t bytes[BL_MAX_HEADER_BYTES];
    bl_ht_sig sig;
} bl_ht_rx;

void bl_ht_rx_init(bl_ht_rx *rx, bl_arena *arena);

/* These two take a demodulator of 802.11a that has equalised two symbols from `first` on. */
bool bl_ht_rx_read(bl_ht_rx *rx, const bl_demodulator *demodulator, int first);

/* Without a good HT-SIG: why to skip the frame, if it fails as 802.11a. */
bl_skip_reason bl_ht_rx_guess(const bl_demodulator *demodulator, int first);

/*
 * Turns a frame as L-SIG gave it into what the HT-SIG just read announces, and returns its format.
 * Or skips it, and returns NULL.
 */
const bl_format *bl_ht_rx_open(const bl_ht_rx *rx, bl_burst *burst, const bl_format *plain,
                               int n_antennas, bl_frame *frame);

/* The FFT window for such a format, from the one that suits its legacy part. */
bl_window bl_ht_rx_window(const bl_format *format, bl_window legacy);

#endif
