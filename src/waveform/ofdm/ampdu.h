/*
 * The aggregate of 802.11n (A-MPDU): several frames (MPDUs) behind one preamble.
 *
 *   subframe  = delimiter | MPDU with its FCS | padding to 4 bytes, except in the last
 *   delimiter = length << 4, in 16 bits | their CRC-8 | 0x4e
 *
 * A delimiter of length 0 is filler. After a damaged one, the next is sought in steps of 4 bytes.
 */
#ifndef BEAMLOOP_WAVEFORM_OFDM_AMPDU_H
#define BEAMLOOP_WAVEFORM_OFDM_AMPDU_H

#include "waveform/waveform.h"

enum { BL_MAX_AMPDU_BYTES = 65535, BL_MAX_SUBFRAME_BYTES = 4095 };

/* Of the aggregate that these packets make. */
size_t bl_ampdu_n_bytes(const bl_packet *packets, int n_packets);

/* Writes that many bytes. Each packet must fit a subframe, with its FCS. */
void bl_ampdu_build(const bl_packet *packets, int n_packets, uint8_t *bytes);

/* As bl_waveform's next_subframe. What lies between two good delimiters is one bad subframe. */
bool bl_ampdu_next(const uint8_t *bytes, size_t n_bytes, size_t *at, bl_subframe *subframe);

/* Whether it has subframes, and all are good. */
bool bl_ampdu_is_good(const uint8_t *bytes, size_t n_bytes);

#endif
