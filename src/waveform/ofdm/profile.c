#include "waveform/ofdm/profile.h"

#include "core/error.h"
#include "core/numeric.h"

#include <stdlib.h>

enum { CENTRE = BL_MAX_FFT / 2, MIN_SUBCARRIERS = 16 };

bl_profile bl_ofdm_profile_resolve(const bl_profile *profile)
{
    bl_profile resolved = *profile;
    if (profile->waveform == BL_WAVEFORM_WIFI) {
        resolved = (bl_profile){.waveform = BL_WAVEFORM_WIFI, .n_fft = 64, .n_prefix = 16};
        bl_mark_middle(resolved.used, 52);
    }
    /* The published cell: 256 subchannels and 20 us of prefix, at 4000 symbols a second. */
    const bool cell = profile->waveform == BL_WAVEFORM_OFDMA;
    if (!resolved.n_fft)
        resolved.n_fft = cell ? 320 : 256;
    if (resolved.n_prefix < 0)
        resolved.n_prefix = cell ? resolved.n_fft * 7 / 80 : resolved.n_fft / 8;
    if (!bl_profile_n_used(&resolved))
        bl_mark_middle(resolved.used, cell ? resolved.n_fft * 4 / 5 : resolved.n_fft * 25 / 32);
    return resolved;
}

bool bl_ofdm_profile_check(const bl_profile *profile, bl_error *error)
{
    if (bl_waveform_is_cdma(profile->waveform))
        return true;
    if (profile->waveform == BL_WAVEFORM_WIFI)
        return (profile->n_fft == 0 && profile->n_prefix < 0 && !bl_profile_n_used(profile) &&
                !profile->dense_pilots && !profile->differential) ||
               bl_fail(error,
                       "the standard fixes wifi's fft, prefix and subcarriers, and its pilots");
    if (profile->differential && !profile->dense_pilots)
        return bl_fail(error, "differential needs `pilots = dense`, as in the ofdm-fast profile");
    const int n_fft = profile->n_fft ? profile->n_fft : bl_ofdm_profile_resolve(profile).n_fft;
    if (n_fft < BL_MIN_FFT || n_fft > BL_MAX_FFT || n_fft % 16)
        return bl_fail(error, "fft is %d, but must be a multiple of 16 from %d to %d", n_fft,
                       BL_MIN_FFT, BL_MAX_FFT);
    const bl_profile p = bl_ofdm_profile_resolve(profile);
    if (p.n_prefix > n_fft / 2)
        return bl_fail(error, "prefix is %d, but may be at most half of fft, %d", p.n_prefix,
                       n_fft / 2);
    for (int k = -CENTRE; k < CENTRE; k++)
        if (p.used[CENTRE + k] && abs(k) >= n_fft / 2)
            return bl_fail(error, "subcarriers: %d does not fit fft %d, which has %d..%d", k, n_fft,
                           1 - n_fft / 2, n_fft / 2 - 1);
    const int least = BL_MAX(MIN_SUBCARRIERS, n_fft / 8);
    if (bl_profile_n_used(&p) < least)
        return bl_fail(error, "subcarriers: %d are too few; fft %d needs at least %d",
                       bl_profile_n_used(&p), n_fft, least);
    for (int i = 1; p.dense_pilots && i < BL_MAX_FFT - 2; i++)
        if (!p.used[i - 1] && p.used[i] && !(p.used[i + 1] && p.used[i + 2]))
            return bl_fail(
                error, "subcarriers: dense pilots need runs of three or more, unlike that from %d",
                i - CENTRE);
    return true;
}
