#include "sweep/cdma_keys.h"

#include "core/error.h"
#include "core/numeric.h"
#include "multiuser/detectors.h"
#include "waveform/waveform.h"

static bool check_uses(const bl_point *p, bool modelled, bl_error *error)
{
    const bl_multiuser *u = &p->multiuser;
    const bool link = p->measure == BL_MEASURE_LINK, learns = p->measure == BL_MEASURE_LEARNING;
    const bool aided = p->measure == BL_MEASURE_AIDED, down = p->measure == BL_MEASURE_DOWNLINK;
    const struct {
        bool given, used;
        const char *keys, *measures;
    } rules[] = {
        {p->n_other_users || u->detector || u->n_users || u->chip_weights, link || modelled,
         "other_users, detector, users or chip_weights",
         "link, uplink, aided, learning or downlink"},
        {p->delays_samples.count > 0, link || modelled || p->measure == BL_MEASURE_COMBINER,
         "delays_samples", "link, combiner, uplink, aided or learning"},
        {p->jitter_samples > 0, link, "jitter_samples", "link"},
        {p->n_symbols > 0, modelled, "symbols", "uplink, aided, learning or downlink"},
        {p->pass > 0, p->measure == BL_MEASURE_UPLINK || aided, "pass", "uplink or aided"},
        {p->baseline != BL_BASELINE_NONE, p->measure == BL_MEASURE_UPLINK, "baseline", "uplink"},
        {p->channel_error > 0, aided, "channel_error", "aided"},
        {p->redraw_symbol > 0, learns, "redraw_symbol", "learning"},
        {p->lms_step > 0, learns || down, "lms_step", "learning or downlink"},
        {p->rice_factor > 0, down, "rice_factor", "downlink"},
    };
    for (int i = 0; i < BL_COUNT(rules); i++)
        if (rules[i].given && !rules[i].used)
            return bl_fail(error, "%s needs measure = %s", rules[i].keys, rules[i].measures);
    return true;
}

static bool check_model(const bl_point *p, bl_error *error)
{
    const bl_channel_config *c = &p->channel;
    if (p->profile.waveform != BL_WAVEFORM_MC_CDMA)
        return bl_fail(error, "this measure needs waveform = mc-cdma");
    if (c->n_antennas > 1 || c->tau_samples > 0 || c->echo_samples || p->doppler_hz > 0 ||
        c->n_interferers || c->clock_ppm != 0 || p->clock_spread_ppm > 0 || p->paths_deg.count)
        return bl_fail(error, "this measure's model has one antenna, and no tau, echo, Doppler, "
                              "bearings, interferers or clock offset");
    if (c->snr_db > 60)
        return bl_fail(error, "this measure needs snr_db up to 60");
    const int n_chips = bl_profile_resolve(&p->profile).cdma.n_chips;
    const int n_users = BL_MAX(p->multiuser.n_users, 1 + p->n_other_users);
    return n_users <= n_chips ||
           bl_fail(error, "the load is too high: this measure takes %d users, not %d", n_chips,
                   n_users);
}

bool bl_cdma_keys_settle(bl_point *p, bl_error *error)
{
    const bool modelled = bl_measure_is_uplink(p->measure) || p->measure == BL_MEASURE_DOWNLINK;
    const int n_codes = bl_profile_n_codes(&p->profile);
    if (!check_uses(p, modelled, error) || (modelled && !check_model(p, error)))
        return false;
    if (p->n_other_users && !n_codes)
        return bl_fail(error, "other_users needs a CDMA waveform, such as mc-cdma");
    if (n_codes && p->n_other_users >= n_codes)
        return bl_fail(error,
                       "the load is too high: the profile has codes for %d other users, not %d",
                       n_codes - 1, p->n_other_users);
    if (modelled && !p->multiuser.n_users)
        p->multiuser.n_users = 1 + p->n_other_users;
    return !modelled || bl_detector_check(&p->multiuser, p->profile.waveform, n_codes, 0, error);
}
