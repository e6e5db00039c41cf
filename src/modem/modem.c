#include "modem/modem.h"

#include "core/error.h"
#include "core/numeric.h"
#include "waveform/cdma/ds/ds_cdma.h"
#include "waveform/cdma/mc/mc_cdma.h"
#include "waveform/cdma/profile.h"
#include "waveform/ofdm/ofdm.h"
#include "waveform/ofdm/profile.h"
#include "waveform/ofdma/profile.h"
#include "waveform/steering.h"

static const struct {
    const bl_waveform *stages;
    bl_profile (*resolve)(const bl_profile *profile);
} waveforms[] = {
    [BL_WAVEFORM_OFDM] = {&bl_ofdm, bl_ofdm_profile_resolve},
    [BL_WAVEFORM_WIFI] = {&bl_ofdm, bl_ofdm_profile_resolve},
    [BL_WAVEFORM_OFDMA] = {&bl_ofdm, bl_ofdma_profile_resolve}, /* the cell's downlink */
    [BL_WAVEFORM_MC_CDMA] = {&bl_mc_cdma, bl_cdma_profile_resolve},
    [BL_WAVEFORM_MC_DS_CDMA] = {&bl_ds_cdma, bl_cdma_profile_resolve},
};

static bool is_known(const bl_profile *profile)
{
    return (unsigned)profile->waveform < BL_COUNT(waveforms);
}

const bl_waveform *bl_waveform_of(const bl_profile *profile)
{
    return waveforms[profile->waveform].stages;
}

bl_profile bl_profile_resolve(const bl_profile *profile)
{
    return is_known(profile) ? waveforms[profile->waveform].resolve(profile) : *profile;
}

/* Every family sees every profile, so that it can refuse its own keys in another's. */
bool bl_profile_check(const bl_profile *profile, bl_error *error)
{
    if (!BL_GIVEN(error, profile))
        return false;
    if (!is_known(profile))
        return bl_fail(error, "the profile names no known waveform");
    return bl_profile_check_numbers(profile, error) && bl_cdma_profile_check(profile, error) &&
           bl_scheme_check_profile(profile, error) && bl_ofdma_profile_check(profile, error) &&
           bl_ofdm_profile_check(profile, error);
}

double bl_profile_rate_hz(const bl_profile *profile)
{
    if (!BL_GIVEN(NULL, profile))
        return NAN;
    const bl_profile p = bl_profile_resolve(profile);
    if (p.waveform == BL_WAVEFORM_OFDMA)
        return bl_ofdma_rate_hz(&p);
    if (p.cdma.multitone)
        return 3.84e6 * p.cdma.chip_samples; /* the chip rate of its paper */
    return p.waveform == BL_WAVEFORM_WIFI ? 20e6 : 10e6;
}
