#include "waveform/ofdm/profile.h"

#include "core/error.h"
#include "core/numeric.h"

#include <stdlib.h>

enum { CENTRE = BL_MAX_FFT / 2, MIN_SUBCARRIERS = 16 };

/* A grid's defaults. The prefix and the subcarriers keep their shares of any other FFT size. */
typedef struct {
    int n_fft, n_prefix, n_used;
} grid;

static const grid wifi_grid = {64, 16, 52}; /* IEEE 802.11a */
static const grid native_grid = {256, 32, 200};
/* The published cell (see ofdma/layout.h): 256 subchannels, and 20 us of prefix in 250. */
static const grid cell_grid = {320, 28, 256};

bl_profile bl_ofdm_profile_resolve(const bl_profile *profile)
{
    bl_profile resolved = *profile;
    if (profile->waveform == BL_WAVEFORM_WIFI)
        resolved = (bl_profile){.waveform = BL_WAVEFORM_WIFI, .n_prefix = -1};
    const grid *usual = profile->waveform == BL_WAVEFORM_WIFI    ? &wifi_grid
                        : profile->waveform == BL_WAVEFORM_OFDMA ? &cell_grid
                                                                 : &native_grid;
    if (!resolved.n_fft)
        resolved.n_fft = usual->n_fft;
    if (resolved.n_prefix < 0)
        resolved.n_prefix = resolved.n_fft * usual->n_prefix / usual->n_fft;
    if (!bl_profile_n_used(&resolved))
        bl_mark_middle(resolved.used, resolved.n_fft * usual->n_used / usual->n_fft);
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
