/* Which multiuser detector goes with which waveform, and which settings it needs. */
#ifndef BEAMLOOP_MULTIUSER_DETECTORS_H
#define BEAMLOOP_MULTIUSER_DETECTORS_H

#include <beamloop/multiuser.h>
#include <beamloop/profile.h>

/* The first is "", for the default. */
extern const char *const bl_detector_names[];
extern const char *const bl_chip_weight_names[], *const bl_subspace_names[];

static inline bool bl_detector_is_subspace(bl_detector_kind detector)
{
    return detector == BL_DETECTOR_BLIND || detector == BL_DETECTOR_GROUP_BLIND;
}

/* The default worked out. */
bl_detector_kind bl_detector_for(bl_waveform_kind waveform, bl_detector_kind detector);

/* For a waveform with n_codes users; that is 0 if it has no detectors. */
bool bl_detector_check(const bl_multiuser *multiuser, bl_waveform_kind waveform, int n_codes,
                       int user, bl_error *error);

/* The same for a CDMA waveform with a transmit scheme. */
bool bl_detector_check_scheme(const bl_multiuser *multiuser, int n_codes, int user,
                              bl_error *error);

#endif
