/*
 * Measures how an array's receive chains differ, from one source, and keeps that in a
 * file. With R[f] the spatial covariance, chain c's delay d against chain 0 maximises
 *
 *   |sum_f R[f](c, 0) exp(2 pi j f d)|
 *
 * With the delays undone, the principal eigenvector v of the wideband covariance gives the gain and
 * phase v[c] / (v[0] a[c]), where a is the source's steering vector.
 */
#ifndef BEAMLOOP_CALIBRATION_CHAINS_H
#define BEAMLOOP_CALIBRATION_CHAINS_H

#include "array/geometry.h"
#include "array/spatial_covariance.h"

#include <beamloop/radio.h>

/* How far the chains may differ. Limits by choice: more suggests a fault in the cabling. */
enum { BL_MAX_CHAIN_DELAY = 16, BL_MAX_CHAIN_IMBALANCE_DB = 20 };

/* Whether the source is wide enough. If not, the delays are 0, and the phases hold at its
 * frequency. */
bool bl_chains_show_delays(const bl_spatial_covariance *spatial);

/* From one source at a known bearing, or through a splitter if geometry is NULL. */
bool bl_chains_measure(bl_chains *chains, const bl_spatial_covariance *spatial,
                       const bl_geometry *geometry, double degrees, bl_error *error);

/* The file is replaced in one step. */
bool bl_chains_save(const char *path, const bl_chains *chains, const bl_radio_info *info,
                    bl_error *error);

/* Fails if the file is damaged, or stale: made with other settings than the radio has now. */
bool bl_chains_load(const char *path, bl_chains *chains, const bl_radio_info *info,
                    bl_error *error);

/*
 * The same for the transmit chains, against the radio's outputs. They are kept as measured: to
 * send towards a bearing, multiply each output by the conjugate of its chain times the steering
 * vector.
 */
bool bl_chains_save_transmit(const char *path, const bl_chains *chains, const bl_radio_info *info,
                             bl_error *error);
bool bl_chains_load_transmit(const char *path, bl_chains *chains, const bl_radio_info *info,
                             bl_error *error);

/* Delays are measured in the radio's samples, and undone in the waveform's. */
void bl_chains_to_signal_rate(bl_chains *chains, const bl_radio_info *info);

/* Whether a file starts as either kind does. A pipe is left unread, and does not count. */
bool bl_chains_is_file(const char *path);
bool bl_chains_is_transmit_file(const char *path);

#endif
