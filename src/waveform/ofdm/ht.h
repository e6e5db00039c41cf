/*
 * The HT-mixed format of IEEE 802.11n at 20 MHz (802.11-2016, clause 19), as a variation of
 * 802.11a's on a grid of 56 subcarriers:
 *
 *   | L-STF | L-LTF | L-SIG | HT-SIG | HT-STF | HT-LTFs | data ... |
 *     the same from all antennas       a branch for each space-time stream
 *
 * L-SIG is 802.11a's header. It claims 6 Mbit/s, and a length that lasts as long as the frame.
 */
#ifndef BEAMLOOP_WAVEFORM_OFDM_HT_H
#define BEAMLOOP_WAVEFORM_OFDM_HT_H

#include "waveform/ofdm/format.h"
#include "waveform/ofdm/ht_sig.h"

/* Gives 802.11a's complete format the modes of 802.11n. */
void bl_ht_add_modes(bl_format *plain, bl_arena *arena);

/* What those modes have in common: enough to set up a demodulator. */
const bl_format *bl_ht_grid(const bl_format *plain);

/* Writes the three planes of L-SIG, which announces l_sig, and of HT-SIG. */
void bl_ht_map_headers(const bl_format *format, const bl_packet *l_sig,
                       const uint8_t ht_sig[BL_HT_SIG_BYTES], float *planes);

/* Moves the data behind the HT-LTFs that sound further antennas. */
void bl_ht_skip_extension(bl_format *format, int n_extension_streams);

/* Whether the packets make one frame of this format. */
bool bl_ht_check_packets(const bl_format *format, const bl_packet *packets, int n_packets,
                         bl_error *error);

#endif
