/*
 * The cable test: one radio's outputs, through attenuators, into its own inputs. It measures the
 * noise, raises the transmit gain while the sounder (sounder.h) shows that to be safe, checks the
 * wiring, and then counts packet and bit errors at each MCS: on each cable, and with two streams on
 * the first two together.
 */
#ifndef BEAMLOOP_CALIBRATION_CABLE_H
#define BEAMLOOP_CALIBRATION_CABLE_H

#include "calibration/sounder.h"

#include <beamloop/rx.h>

typedef struct {
    double max_tx_gain_db;
    double max_exposure_dbfs; /* the most that an input may be given, as read at its least gain */
    int n_packets, packet_bytes; /* at each MCS */
    bl_mcs required;             /* the highest MCS that must deliver everything */
} bl_cable_config;

enum { BL_CABLE_STREAMS = 2 };

typedef struct {
    bool tested;
    bl_cable_packets packets[BL_N_MCS];
    /* Means over the frames whose header was good; NaN without any. */
    double sinr_db[BL_CABLE_STREAMS], condition_db;
} bl_cable_streams;

typedef struct {
    int n_inputs, n_outputs;
    bl_cable_input inputs[BL_MAX_ANTENNAS];
    bl_cable_streams streams;
    const char *cause; /* NULL if it passed */
    char message[400];
} bl_cable_result;

/* No limit on the gain but the radio's own. The caller sets max_exposure_dbfs. */
bl_cable_config bl_cable_defaults(void);

/* Returns false only for an error. A test that fails sets result->cause. */
bool bl_cable_test(bl_radio *radio, const bl_cable_config *config, bl_cable_result *result,
                   bl_error *error);

/* An input's figures on the path from its output, or NaN where there is nothing to measure. */
double bl_cable_snr_db(const bl_cable_input *input);
double bl_cable_evm_db(const bl_cable_input *input);

#endif
