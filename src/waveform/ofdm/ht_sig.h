/*
 * HT-SIG, the header of an 802.11n frame (IEEE 802.11-2016, 19.3.9.4.3). Lowest bit first:
 *
 *   0 MCS | 7 40 MHz | 8 length | 24 smoothing | 25 not a sounding | 26 always 1 | 27 A-MPDU |
 *   28 STBC | 30 LDPC | 31 short guard | 32 extension streams | 34 CRC-8 | 42 tail
 *
 * MCS 0 to 31 are eight modulations and code rates, on one to four streams.
 */
#ifndef BEAMLOOP_WAVEFORM_OFDM_HT_SIG_H
#define BEAMLOOP_WAVEFORM_OFDM_HT_SIG_H

#include <beamloop/rx.h>

enum { BL_HT_SIG_BITS = 42, BL_HT_SIG_BYTES = 6, BL_HT_SIG_SYMBOLS = 2 };

typedef struct {
    bl_mcs mcs;
    bl_mode mode;
    size_t n_bytes; /* with the FCS */
    bool allows_smoothing;
    int n_extension_streams;
    bl_skip_reason skip_reason; /* if no receiver of ours can decode the frame */
} bl_ht_sig;

void bl_ht_sig_write(const bl_ht_sig *sig, uint8_t bytes[BL_HT_SIG_BYTES]);

/* Returns false if it is damaged. */
bool bl_ht_sig_read(const uint8_t bytes[BL_HT_SIG_BYTES], bl_ht_sig *sig);

#endif
