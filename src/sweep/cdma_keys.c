#include "sweep/cdma_keys.h"

#include "core/error.h"
#include "core/numeric.h"
#include "core/text.h"
#include "modem/modem.h"
#include "multiuser/detectors.h"
#include "sweep/measure.h"

static bool refuse(const char *keys, unsigned flag, bl_error *error)
{
    char names[200] = "";
    int n_left = 0;
    for (int m = 0; m < BL_MEASURE_COUNT; m++)
        n_left += (bl_measures[m]->takes & flag) != 0;
    for (int m = 0; m < BL_MEASURE_COUNT; m++) {
        if (!(bl_measures[m]->takes & flag))
            continue;
        n_left--;
        bl_text_append(names, sizeof names, "%s%s", bl_measure_names[m],
                       n_left > 1 ? ", "
                       : n_left   ? " or "
                                  : "");
    }
    return bl_fail(error, "%s measure = %s", keys, names);
}

static bool check_uses(const bl_point *p, bl_error *error)
{
    const bl_multiuser *u = &p->multiuser;
    const struct {
        bool given;
        unsigned flag;
        const char *keys;
    } rules[] = {
        {p->n_other_users || u->detector || u->n_users || u->chip_weights, BL_TAKES_USERS,
         "other_users, detector, users or chip_weights needs"},
        {u->per_subcarrier || u->chip_based || u->n_pic_passes || u->decorrelating || u->subspace,
         BL_TAKES_USERS, "a detector's option needs"},
        {p->delays_samples.count > 0, BL_TAKES_DELAYS, "delays_samples needs"},
        {p->jitter_samples > 0, BL_TAKES_JITTER, "jitter_samples needs"},
        {p->n_symbols > 0, BL_TAKES_SYMBOLS, "symbols needs"},
        {p->pass > 0, BL_TAKES_PASS, "pass needs"},
        {p->baseline != BL_BASELINE_NONE, BL_TAKES_BASELINE, "baseline needs"},
        {p->channel_error > 0, BL_TAKES_CHANNEL_ERROR, "channel_error needs"},
        {p->redraw_symbol > 0, BL_TAKES_REDRAW, "redraw_symbol needs"},
        {p->lms_step > 0, BL_TAKES_LMS_STEP, "lms_step needs"},
        {p->n_repeats || p->rls_delta > 0 || p->cancellation, BL_TAKES_TRAINING,
         "cancellation, repeats and rls_delta need"},
        {p->rank_rule || p->forgetting > 0 || p->turnover, BL_TAKES_SUBSPACE,
         "rank, forgetting and turnover need"},
        {p->profile.scheme || p->common_selection || p->count_errors, BL_TAKES_SCHEME,
         "scheme, common_selection or count_errors needs"},
        {p->grouping || p->bearings, BL_TAKES_GROUPING, "grouping or bearings needs"},
        {p->no_whitening || p->phase_noise_deg > 0 || p->adc_bits, BL_TAKES_FRONT_END,
         "whitening, phase_noise_deg or adc_bits needs"},
        {p->mode.code || p->mode.n_streams > 1 || *p->measured, BL_TAKES_MODE,
         "code, streams or measured needs"},
        {p->listener > 0, BL_TAKES_LISTENER, "listener needs"},
        {p->rice_factor > 0, BL_TAKES_RICE, "rice_factor needs"},
        {p->n_code_sharers || p->others_over_noise || p->users_deg.count, BL_TAKES_SHARERS,
         "code_sharers, others_over_noise or users_deg needs"},
        {p->decay_db > 0 || p->power_step_db > 0, BL_TAKES_POWER_CONTROL,
         "decay_db or power_step_db needs"},
        {p->cfo_tracker != BL_CFO_PILOTS, BL_TAKES_CFO_TRACKER, "cfo_tracker needs"},
        {p->tracker_step > 0 || p->tracker_rule, BL_TAKES_TRACKER_LOOP,
         "tracker_step and tracker_rule need"},
    };
    for (int i = 0; i < BL_COUNT(rules); i++)
        if (rules[i].given && !(bl_measures[p->measure]->takes & rules[i].flag))
            return refuse(rules[i].keys, rules[i].flag, error);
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

static bool check_ds_model(const bl_point *p, bl_error *error)
{
    const bl_channel_config *c = &p->channel;
    if (p->profile.waveform != BL_WAVEFORM_MC_DS_CDMA)
        return bl_fail(error, "this measure needs waveform = mc-ds-cdma or mt-cdma");
    if (c->tau_samples > 0 || c->echo_samples || c->n_interferers || c->clock_ppm != 0 ||
        p->clock_spread_ppm > 0 || p->fading != BL_FADING_AUTO)
        return bl_fail(error, "this measure's model has its own fading, and no tau, echo, "
                              "interferers or clock offset");
    return true;
}

bool bl_cdma_keys_settle(bl_point *p, bl_error *error)
{
    const bool is_mc = bl_measure_is_uplink(p->measure) || p->measure == BL_MEASURE_DOWNLINK;
    const bool is_ds = bl_measures[p->measure]->models_ds_cdma, modelled = is_mc || is_ds;
    const int n_codes = bl_profile_n_codes(&p->profile);
    if (!check_uses(p, error) || (is_mc && !check_model(p, error)) ||
        (is_ds && !check_ds_model(p, error)))
        return false;
    if (p->n_other_users && !n_codes)
        return bl_fail(error, "other_users needs a CDMA waveform, such as mc-cdma");
    if (n_codes && p->n_other_users >= n_codes)
        return bl_fail(error,
                       "the load is too high: the profile has codes for %d other users, not %d",
                       n_codes - 1, p->n_other_users);
    if (modelled && !p->multiuser.n_users)
        p->multiuser.n_users = 1 + p->n_other_users;
    if (p->measure == BL_MEASURE_TRANSMIT)
        return bl_detector_check_scheme(&p->multiuser, n_codes, 0, error);
    return !modelled || bl_detector_check(&p->multiuser, p->profile.waveform, n_codes, 0, error);
}
