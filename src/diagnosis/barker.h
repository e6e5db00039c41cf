/*
 * Recognises 802.11b. Each of its frames begins with at least 96 symbols of 1 us, spread by the
 * Barker code b of 11 chips. At the right timing, that code explains most of the power:
 *
 *   share = sum over symbols of |sum of b[i] x[i]|^2 / (n * sum of |x[i]|^2)
 *
 * for n samples to a symbol. Noise, OFDM and tones give about 1/11 or less, at any timing.
 */
#ifndef BEAMLOOP_DIAGNOSIS_BARKER_H
#define BEAMLOOP_DIAGNOSIS_BARKER_H

#include <beamloop/types.h>

bool bl_has_barker_preamble(const bl_cf32 *samples, size_t n_samples, double rate_hz);

#endif
