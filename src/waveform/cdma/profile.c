/* The CDMA profiles' defaults and rules. */
#include "waveform/cdma/profile.h"

#include "core/error.h"
#include "core/numeric.h"
#include "multiuser/codes.h"
#include "multiuser/spreading.h"

#include <string.h>

/* Limits of size, for the receivers' buffers and FFTs. */
enum {
    MAX_SUBCARRIERS = 32,
    MAX_SYMBOL_SAMPLES = 2048,
    MAX_CHIP_SAMPLES = 128,
    MAX_DS_USERS = 128
};

/*
 * The defaults are the papers' set-ups: 32 chips in Deng and Lee (2003), and on 4 subcarriers in Hu
 * (2006); 64 chips on 3 subcarriers for MT-CDMA in Smida and others (2005).
 */
enum { DEFAULT_CHIPS = 32, DS_COPIES = 4, MT_CHIPS = 64, MT_SUBSTREAMS = 3 };

/* Five fingers span the delay spread of 4 chips that Smida and others simulate. */
enum { MAX_DEFAULT_FINGERS = 5 };

/* The roll-off of W-CDMA's chips. */
static const double default_rolloff = 0.22;

/*
 * The sample rate over the signal's width, by default. Empirical: it leaves room for a radio's
 * filters, and more for the side lobes of rectangular chips. Orthogonal subcarriers fill half of
 * the band, as MC-CDMA's do.
 */
static const double rrc_oversampling = 1.2, rectangular_oversampling = 1.5,
                    orthogonal_oversampling = 2;

static int or_else(int value, int otherwise)
{
    return value ? value : otherwise;
}

static int n_subcarriers(const bl_cdma_profile *c)
{
    return c->n_substreams * c->n_copies;
}

static bool is_orthogonal(const bl_cdma_profile *c)
{
    return c->spacing % c->n_chips == 0 && c->shaping == BL_SHAPING_NONE;
}

/* Between the outer subcarriers' edges, in chip rates. */
static double band_chip_rates(const bl_cdma_profile *c)
{
    const double edges = c->shaping == BL_SHAPING_RRC ? 1 + c->rolloff : 1;
    return (double)((n_subcarriers(c) - 1) * c->spacing) / c->n_chips + edges;
}

/* The chips fill half of the band, and the fingers half of the prefix. */
static void resolve_mc(bl_profile *p)
{
    bl_cdma_profile *c = &p->cdma;
    p->n_fft = or_else(p->n_fft, BL_MAX((2 * c->n_chips + 15) / 16 * 16, BL_MIN_FFT));
    p->n_prefix = p->n_prefix < 0 ? p->n_fft / 4 : p->n_prefix;
    const int n_fitting = (p->n_prefix * c->n_chips + p->n_fft) / (2 * p->n_fft) + 1;
    c->n_fingers = or_else(c->n_fingers, BL_CLAMP(c->n_chips / 4, 1, n_fitting));
    for (int k = -c->n_chips / 2; k <= (c->n_chips + 1) / 2; k++)
        p->used[BL_MAX_FFT / 2 + k] = k != 0;
}

static void resolve_ds(bl_profile *p)
{
    bl_cdma_profile *c = &p->cdma;
    c->n_substreams = or_else(c->n_substreams, c->multitone ? MT_SUBSTREAMS : 1);
    c->n_copies = or_else(c->n_copies, c->multitone ? 1 : DS_COPIES);
    c->spacing = or_else(c->spacing, c->multitone ? 1 : c->n_chips);
    c->shaping = c->shaping ? c->shaping : c->multitone ? BL_SHAPING_RRC : BL_SHAPING_NONE;
    c->rolloff = c->rolloff ? c->rolloff : default_rolloff;
    const double room = c->shaping == BL_SHAPING_RRC ? rrc_oversampling
                        : is_orthogonal(c)           ? orthogonal_oversampling
                                                     : rectangular_oversampling;
    c->chip_samples = or_else(c->chip_samples, (int)ceil(room * band_chip_rates(c) - 1e-9));
    p->n_prefix = p->n_prefix >= 0 ? p->n_prefix : is_orthogonal(c) ? c->chip_samples / 4 : 0;
    c->n_fingers =
        or_else(c->n_fingers, p->n_prefix ? 1 : BL_CLAMP(c->n_chips / 4, 1, MAX_DEFAULT_FINGERS));
}

bl_profile bl_cdma_profile_resolve(const bl_profile *profile)
{
    bl_profile p = *profile;
    bl_cdma_profile *c = &p.cdma;
    const bool is_mc = p.waveform == BL_WAVEFORM_MC_CDMA;
    c->n_chips = or_else(c->n_chips, (c->multitone && !is_mc ? MT_CHIPS : DEFAULT_CHIPS) -
                                         (c->code == BL_CODE_GOLD));
    (is_mc ? resolve_mc : resolve_ds)(&p);
    return p;
}

static bool has_ds_keys(const bl_cdma_profile *c)
{
    return c->n_substreams || c->n_copies || c->spacing || c->chip_samples || c->shaping ||
           c->rolloff;
}

static bool check_mc(const bl_profile *p, bl_error *error)
{
    const int n_chips = p->cdma.n_chips, most = BL_MIN(16 * n_chips, BL_MAX_FFT);
    if (p->n_fft < BL_MAX(n_chips + 2, BL_MIN_FFT) || p->n_fft > most || p->n_fft % 16)
        return bl_fail(error, "%d chips need an fft from %d to %d that is a multiple of 16, not %d",
                       n_chips, BL_MAX(n_chips + 2, BL_MIN_FFT), most, p->n_fft);
    return p->n_prefix <= p->n_fft / 2 ||
           bl_fail(error, "prefix is %d, but may be at most half of fft, %d", p->n_prefix,
                   p->n_fft / 2);
}

static bool check_ds(const bl_profile *p, bl_error *error)
{
    const bl_cdma_profile *c = &p->cdma;
    if (p->n_fft)
        return bl_fail(error, "%s has no fft: chip_samples sets its width", bl_profile_name(p));
    if (c->n_substreams < 1 || c->n_substreams > BL_MAX_SUBSTREAMS || c->n_copies < 1 ||
        c->n_copies > BL_MAX_COPIES || c->n_copies & (c->n_copies - 1) ||
        n_subcarriers(c) > MAX_SUBCARRIERS)
        return bl_fail(error,
                       "there may be 1 to %d substreams, on 1, 2, 4 or 8 subcarriers per bit, and "
                       "%d subcarriers in all",
                       BL_MAX_SUBSTREAMS, MAX_SUBCARRIERS);
    if (c->spacing < 1 || c->chip_samples < band_chip_rates(c) - 1e-9)
        return bl_fail(error, "these subcarriers need at least %.0f chip_samples, not %d",
                       ceil(band_chip_rates(c) - 1e-9), c->chip_samples);
    if (p->n_prefix && (!is_orthogonal(c) || p->n_prefix > c->chip_samples))
        return bl_fail(error, "a prefix needs `shaping = none` and a spacing that is a multiple of "
                              "the chips, and may be as long as chip_samples");
    const long n_symbol = (long)c->n_chips * (c->chip_samples + p->n_prefix);
    return (n_symbol <= MAX_SYMBOL_SAMPLES && c->chip_samples <= MAX_CHIP_SAMPLES) ||
           bl_fail(error,
                   "a symbol would take %ld samples, and may take %d, with up to 128 for a chip",
                   n_symbol, MAX_SYMBOL_SAMPLES);
}

bool bl_cdma_profile_check(const bl_profile *profile, bl_error *error)
{
    const bl_cdma_profile *given = &profile->cdma;
    const bool is_ds = profile->waveform == BL_WAVEFORM_MC_DS_CDMA;
    if (!is_ds && has_ds_keys(given))
        return bl_fail(error,
                       "substreams, spacing and the chips' shape need mc-ds-cdma or mt-cdma, and "
                       "this profile is %s",
                       bl_profile_name(profile));
    if (!bl_waveform_is_cdma(profile->waveform))
        return (!given->code && !given->n_chips && !given->n_fingers) ||
               bl_fail(error,
                       "code, chips and fingers need a CDMA waveform, and this profile is %s",
                       bl_profile_name(profile));
    if (!bl_code_check(given->code,
                       or_else(given->n_chips, DEFAULT_CHIPS - (given->code == BL_CODE_GOLD)),
                       error))
        return false;
    const bl_profile p = bl_cdma_profile_resolve(profile);
    bool has_subcarriers = false;
    for (int i = 0; i < BL_MAX_FFT; i++)
        has_subcarriers |= profile->used[i];
    if (profile->dense_pilots ||
        (has_subcarriers && memcmp(profile->used, p.used, sizeof p.used) != 0))
        return bl_fail(error, "%s has its own pilots and subcarriers", bl_profile_name(profile));
    if (profile->differential)
        return bl_fail(
            error, "`differential` is for OFDM; mc-ds-cdma and mt-cdma have MCS such as dqpsk-1/2");
    if (p.cdma.n_fingers < 1 || 3 * p.cdma.n_fingers > p.cdma.n_chips)
        return bl_fail(error, "%d chips take at most %d fingers, not %d", p.cdma.n_chips,
                       p.cdma.n_chips / 3, p.cdma.n_fingers);
    return (is_ds ? check_ds : check_mc)(&p, error);
}

int bl_profile_n_codes(const bl_profile *profile)
{
    if (!BL_GIVEN(NULL, profile))
        return 0;
    if (!bl_waveform_is_cdma(profile->waveform))
        return 0;
    const bl_cdma_profile c = bl_cdma_profile_resolve(profile).cdma;
    const int count = bl_code_count(c.code, c.n_chips);
    return profile->waveform == BL_WAVEFORM_MC_CDMA ? count
                                                    : BL_MIN(count * c.n_copies, MAX_DS_USERS);
}
