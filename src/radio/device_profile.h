/* What we know about models of USRP: the profiles in firmware/, built into the library.
 */
#ifndef BEAMLOOP_RADIO_DEVICE_PROFILE_H
#define BEAMLOOP_RADIO_DEVICE_PROFILE_H

#include "core/error.h"
#include "core/settings.h"

typedef struct {
    char name[32];
    char match[100]; /* words, any of which in a device's name, address or error picks this profile
                      */
    int n_channels;
    bl_numbers master_clocks_hz; /* rates divide one of these; none if the clock follows the rate */
    double max_rate_hz, max_rate_all_channels_hz;
    double max_input_dbm;
    double full_scale_dbm; /* the input that reaches full scale at the least gain */
    char input_note[200], phase_note[200];
    char image[100], image_target[32];
    char loader_type[32]; /* empty if the host loads the image at each start */
    bool uses_network;
} bl_device_profile;

bool bl_device_profile_is_built_in(const char *name);

/* By name, or from a file. */
bool bl_device_profile_load(bl_device_profile *profile, const char *name_or_path, bl_error *error);

/* Returns false if the text points to none. */
bool bl_device_profile_guess(bl_device_profile *profile, const char *text);

/* The safe input power, as the level that it gives at the least gain. profile may be NULL. */
double bl_device_max_input_dbfs(const bl_device_profile *profile);

#endif
