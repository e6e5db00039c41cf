/*
 * The procedure that calibrates a radio's transmit chains with the sounding of chains_sounding.h.
 * A radio may send it, receive it, or do both through a combiner and an attenuator:
 *
 *   sender      init, prepare, then send for as long as wanted
 *   receiver    init, receive until `done` or the stream ends, measure
 *   both        init, raise_gain, prepare, receive until `done`, measure
 */
#ifndef BEAMLOOP_CALIBRATION_TRANSMIT_H
#define BEAMLOOP_CALIBRATION_TRANSMIT_H

#include "calibration/chains_sounding.h"
#include "calibration/overload_guard.h"
#include "core/settings.h"

typedef struct {
    int n_outputs;
    bool sends, receives;
} bl_tx_calibration_config;

typedef struct {
    bl_tx_calibration_config config;
    bl_radio *radio;
    const bl_radio_info *info;
    bl_sounding sounding;
    bl_cf32 *burst[BL_MAX_ANTENNAS], *received[BL_MAX_ANTENNAS];
    uint64_t position, burst_end; /* in samples from the first */
    int n_bursts;
    bool done;
} bl_tx_calibration;

void bl_tx_calibration_init(bl_tx_calibration *calibration, bl_arena *arena, bl_radio *radio,
                            const bl_tx_calibration_config *config);

/* bl_overload_guard_raise_gain on the calibration's outputs. */
bool bl_tx_calibration_raise_gain(bl_tx_calibration *calibration, double wanted_db,
                                  double max_input_dbfs, bl_overload_result *result,
                                  bl_error *error);

/*
 * Makes the burst, corrected by a calibration file unless path is NULL. The radio must be at its
 * final gain, against which the file is checked.
 */
bool bl_tx_calibration_prepare(bl_tx_calibration *calibration, const char *path, bl_error *error);

/* Sends one burst, from a radio that does not receive. */
bool bl_tx_calibration_send(bl_tx_calibration *calibration, bl_error *error);

/* Reads a block. A radio that does both sends its burst first, and again if a fault spoilt it. */
bool bl_tx_calibration_receive(bl_tx_calibration *calibration, size_t max_samples,
                               bl_radio_block *block, bl_error *error);

/* Whether a live input clipped on the sounding, which makes a measurement fail. */
bool bl_tx_calibration_clipped(const bl_tx_calibration *calibration);

/* As received at a known bearing, or through a combiner if geometry is NULL. */
bool bl_tx_calibration_measure(const bl_tx_calibration *calibration, const bl_geometry *geometry,
                               double degrees, bl_chains *chains, bl_error *error);

/*
 * The sender, for bl_chains_save_transmit. A separate receiver knows its gains only from
 * tx_gains_db, and its device not at all. With no gains, the result is not `timed`.
 */
bl_radio_info bl_tx_calibration_sender(const bl_tx_calibration *calibration,
                                       const bl_numbers *tx_gains_db);

#endif
