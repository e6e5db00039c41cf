/*
 * The MC-CDMA signal. Each symbol d of a CDMA frame is one OFDM symbol with a cyclic prefix, and
 * chip c[m] of its user's code lies on subcarrier k_m:
 *
 *   s[n] = d sum_m c[m] exp(2 pi j k_m n / N)
 *
 * It is the signal of J.-H. Deng and T.-S. Lee, "An Iterative Maximum SINR Receiver for
 * Multicarrier CDMA Systems Over a Multipath Fading Channel With Frequency Offset", 2003.
 */
#ifndef BEAMLOOP_WAVEFORM_CDMA_MC_FORMAT_H
#define BEAMLOOP_WAVEFORM_CDMA_MC_FORMAT_H

#include "kernels/fft.h"
#include "multiuser/chips.h"
#include "waveform/cdma/format.h"

typedef struct {
    bl_cdma_format cdma;
    int n_prefix;
    bl_code_family code;
    bl_fft *inverse;
    bl_chip_grid grid; /* the fingers lie around the middle of the prefix */
} bl_mc_format;

#endif
