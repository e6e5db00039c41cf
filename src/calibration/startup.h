/*
 * Calibration of the receive chains on a stream's first samples. A USRP may draw new phases
 * whenever it is tuned, so only a calibration in the same run is sure to hold. This gathers the
 * spatial covariance; bl_chains_measure (chains.h) turns it into gains, phases and delays.
 */
#ifndef BEAMLOOP_CALIBRATION_STARTUP_H
#define BEAMLOOP_CALIBRATION_STARTUP_H

#include "array/spatial_covariance.h"

#include <beamloop/radio.h>

typedef struct {
    bl_radio *radio;
    double duration_s;
    bl_cf32 *channels[BL_MAX_ANTENNAS];
    int n_filled;

    /* Results. */
    bool done;
    bl_spatial_covariance spatial;
    uint64_t n_samples, n_lost; /* n_samples counts the lost ones too */
} bl_startup_calibration;

void bl_startup_calibration_init(bl_startup_calibration *calibration, bl_arena *arena,
                                 bl_radio *radio, double duration_s);

/* Reads the radio in the receiver's place. Call it until `done`, or until the stream ends. */
bool bl_startup_calibration_read(bl_startup_calibration *calibration, size_t max_samples,
                                 bl_radio_block *block, bl_error *error);

#endif
