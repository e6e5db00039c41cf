/* The checks of a receiver's settings that all waveforms share. */
#include "waveform/waveform.h"

#include "core/error.h"
#include "multiuser/detectors.h"

bool bl_check_cfo_range(const bl_rx_config *config, double limit_subcarriers, bl_error *error)
{
    if (config->cfo_range_subcarriers >= 0 && config->cfo_range_subcarriers <= limit_subcarriers)
        return true;
    return bl_fail(error, "a carrier offset range of %g subcarriers is past this profile's %g",
                   config->cfo_range_subcarriers, limit_subcarriers);
}

bool bl_check_multiuser(const bl_rx_config *config, int n_codes, bl_error *error)
{
    const bool takes_tracker = config->profile.waveform == BL_WAVEFORM_MC_CDMA;
    if (n_codes &&
        (config->combiner != BL_COMBINER_MAX_SINR || (config->cfo_tracker && !takes_tracker)))
        return bl_fail(error,
                       takes_tracker
                           ? "%s takes no combiner: its detector does that job"
                           : "%s takes no combiner or offset tracker: its detector does both jobs",
                       bl_profile_name(&config->profile));
    if (bl_scheme_is_differential(config->profile.scheme) && config->multiuser.detector)
        return bl_fail(error, "%s has a detector of its own",
                       bl_scheme_names[config->profile.scheme]);
    if (n_codes && config->profile.scheme)
        return bl_detector_check_scheme(&config->multiuser, n_codes, config->user, error);
    return bl_detector_check(&config->multiuser, config->profile.waveform, n_codes, config->user,
                             error);
}
