/*
 * Raises the transmit gain of a radio whose outputs are cabled to its inputs, as far as is safe.
 * At each step it probes every path, and predicts an input's worst level at the wanted gain, with
 * all outputs at full scale and in phase:
 *
 *   level_dbfs = 20 log10(sum over outputs of 10^(exposure_dbfs / 20)) - (max_gain_db - wanted_db)
 *
 * sounder.h defines a path's exposure.
 */
#ifndef BEAMLOOP_CALIBRATION_OVERLOAD_GUARD_H
#define BEAMLOOP_CALIBRATION_OVERLOAD_GUARD_H

#include <beamloop/radio.h>

/* An I or Q value above this counts as clipped: within 0.1 dB of full scale. */
#define BL_CLIPPING_LEVEL 0.99

/* The gain has reached wanted_db, and is safe, if excess_db <= 0 and no input clips. */
typedef struct {
    double excess_db; /* of the predicted level over the limit */
    bool clips;
    uint64_t position; /* of the next sample to be read */
} bl_overload_result;

/*
 * wanted_db must be within the radio's transmit gains. max_input_dbfs is the inputs' limit, as read
 * at their least gain. Returns false only for an error.
 */
bool bl_overload_guard_raise_gain(bl_radio *radio, int n_outputs, double wanted_db,
                                  double max_input_dbfs, bl_overload_result *result,
                                  bl_error *error);

#endif
