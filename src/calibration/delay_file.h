/* The calibration file that holds a radio's delay from transmitting to receiving. */
#ifndef BEAMLOOP_CALIBRATION_DELAY_FILE_H
#define BEAMLOOP_CALIBRATION_DELAY_FILE_H

#include <beamloop/radio.h>

/* delay_samples is at the signal's rate. The file is replaced in one step. */
bool bl_delay_save(const char *path, const bl_radio_info *info, double delay_samples,
                   bl_error *error);

/* Fails if the file was measured on another model of device, or at other rates. */
bool bl_delay_load(const char *path, const bl_radio_info *info, double *delay_samples,
                   bl_error *error);

#endif
