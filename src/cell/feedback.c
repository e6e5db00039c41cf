#include "cell/feedback.h"

#include "mac/rate_control.h"
#include "waveform/waveform.h"

/* Empirical. The steps' ratio aims at losing 1 burst in 50, and the mean spans about four. */
static const double margin_db = 1.5, sinr_gain = 0.25;
static const bl_outer_loop outer_loop = {
    .max_margin_db = 20, .loss_step_db = 1, .success_step_db = 0.02};

void bl_beam_watch_sound(bl_beam_watch *w, int subarray, uint32_t frame, double sinr_db)
{
    w->soundings[subarray].heard = isfinite(sinr_db);
    w->soundings[subarray].frame = frame;
    w->soundings[subarray].sinr_db = sinr_db;
}

void bl_beam_watch_take(bl_beam_watch *w, bool ok)
{
    w->heard_beam |= ok;
    w->backoff_db = bl_outer_loop_step(&outer_loop, w->backoff_db, ok);
}

void bl_beam_watch_measure(bl_beam_watch *w, const bl_layout *l, double sinr_db)
{
    if (!isfinite(sinr_db))
        return;
    w->sinr_db = w->mcs ? w->sinr_db + sinr_gain * (sinr_db - w->sinr_db) : sinr_db;
    unsigned allowed = 0;
    for (int mcs = 0; mcs < BL_CELL_MCS_COUNT; mcs++)
        allowed |= (unsigned)bl_profile_has_mcs(&l->profile, mcs) << mcs;
    w->mcs = bl_choose_mcs(bl_ldpc_needed_db, allowed, BL_MCS_QPSK_1_2, w->sinr_db,
                           margin_db + w->backoff_db);
}

int bl_beam_watch_best(const bl_beam_watch *w, uint32_t frame)
{
    int best = -1;
    bool any_other = false;
    for (int m = 0; m < BL_MAX_SUBARRAYS; m++) {
        any_other |= m > 0 && w->soundings[m].heard;
        /* One that has missed its turn has faded too far to be decoded. */
        if (w->soundings[m].heard && (int32_t)(frame - w->soundings[m].frame) < BL_MAX_SUBARRAYS &&
            (best < 0 || w->soundings[m].sinr_db > w->soundings[best].sinr_db))
            best = m;
    }
    return any_other ? best : -1;
}

bl_beam_report bl_beam_watch_report(bl_beam_watch *w, uint32_t frame)
{
    const int best = bl_beam_watch_best(w, frame);
    const bl_beam_report report = {.heard_beam = w->heard_beam,
                                   .mcs = w->mcs,
                                   .has_subarray = best >= 0,
                                   .subarray = best < 0 ? 0 : best};
    w->heard_beam = false;
    return report;
}

void bl_beam_take_report(bl_beam *beam, const bl_layout *l, const bl_beam_report *report,
                         int n_subarrays)
{
    if (report->has_subarray && report->subarray < n_subarrays)
        beam->subarray = report->subarray;
    beam->mcs =
        report->mcs && bl_profile_has_mcs(&l->profile, report->mcs) ? report->mcs : BL_MCS_QPSK_1_2;
    if (report->heard_beam) {
        beam->confirmed = true;
        beam->n_unanswered = 0;
    }
}

void bl_beam_note_sent(bl_beam *beam)
{
    beam->n_unanswered += !beam->n_unanswered;
}

void bl_beam_tick(bl_beam *beam, int round_trip_frames)
{
    if (beam->n_unanswered && ++beam->n_unanswered > 2 * round_trip_frames) {
        beam->confirmed = false;
        beam->n_unanswered = 0;
    }
}
