/* An OFDM frame's bl_frame_detail: its channel estimate, weights, SINRs and equalised symbols. */
#ifndef BEAMLOOP_WAVEFORM_OFDM_DETAIL_H
#define BEAMLOOP_WAVEFORM_OFDM_DETAIL_H

#include "array/unwhiten.h"
#include "waveform/ofdm/demodulator_dense.h"

/* Each straight after its receiver has run on the payload. */

/* `whitening` is what the samples have been through, or NULL. All results refer to the real
 * antennas. */
void bl_detail_of_ofdm(bl_frame_detail *detail, bl_demodulator *demodulator,
                       const bl_whitening *whitening);
void bl_detail_of_dense(bl_frame_detail *detail, bl_dense *dense, int n_symbols,
                        const bl_whitening *whitening);

/* The estimator's results as unwhiten.h takes them, and the scale that the detail gives signals. */
bl_whitened_bins bl_ofdm_bins(const bl_demodulator *demodulator, const bl_whitening *whitening);
double bl_ofdm_antenna_scale(const bl_demodulator *demodulator);

/* Behind a whitening filter: the linear SINR of the best real antenna. */
double bl_ofdm_true_antenna_sinr(const bl_demodulator *demodulator, const bl_whitening *whitening);
double bl_dense_true_antenna_sinr(bl_dense *dense, const bl_whitening *whitening);

#endif
