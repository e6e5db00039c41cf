/* The OFDM demodulator's transform. */
#ifndef BEAMLOOP_FFT_H
#define BEAMLOOP_FFT_H

#include <beamloop/types.h>

BL_BEGIN_DECLS

/*
 * Turns n_fft samples (2 to 2048) into n_fft bins, subcarrier -n_fft / 2 first, keeping their
 * power. The first call at each size makes a plan, so it allocates and takes a lock.
 */
bool bl_fft_bins(const bl_cf32 *samples, int n_fft, bl_cf32 *bins, bl_error *error);

BL_END_DECLS
#endif
