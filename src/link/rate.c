#include "link/rate.h"

#include "mac/rate_control.h"

static const double bits_per_cell[BL_N_MCS] = {
    [BL_MCS_BPSK_1_2] = 0.5,       [BL_MCS_QPSK_1_2] = 1,  [BL_MCS_QPSK_3_4] = 1.5,
    [BL_MCS_16QAM_1_2] = 2,        [BL_MCS_16QAM_3_4] = 3, [BL_MCS_64QAM_2_3] = 4,
    [BL_MCS_64QAM_3_4] = 4.5,      [BL_MCS_64QAM_5_6] = 5, [BL_MCS_256QAM_3_4] = 6,
    [BL_MCS_256QAM_5_6] = 20 / 3.0};

/* It settles at 3% of losses. A wide margin shrinks faster, since it may only remember an outage.
 */
static const bl_outer_loop outer_loop = {
    .min_margin_db = -0.75, .max_margin_db = 20, .loss_step_db = 0.3, .success_step_db = 0.01};
static const double wide_margin_db = 3, margin_decay = 0.02;

/* A report averages about four frames, but follows a fall of this much at once. Empirical. */
static const double report_gain = 0.25, sudden_fall_db = 3;

double bl_link_rate_bits(bl_link_rate rate)
{
    return bits_per_cell[rate.mcs] * rate.n_streams;
}

static bl_mcs lowest_mcs(const bl_link_rates *r)
{
    return (bl_mcs)__builtin_ctz(r->allowed);
}

static bl_link_rate best_at(const bl_link_rates *r, int n_streams, double sinr_db, double margin_db)
{
    return (bl_link_rate){
        bl_choose_mcs(bl_ldpc_needed_db, r->allowed, lowest_mcs(r), sinr_db, margin_db), n_streams};
}

bl_link_rate bl_link_rate_choose(const bl_link_rates *r, double extra_margin_db)
{
    bl_link_rate best = {lowest_mcs(r), BL_MIN(r->min_streams, r->max_streams)};
    for (int n = best.n_streams; n <= r->max_streams; n++) {
        const double sinr_db = r->sinr_db[n - 1], margin_db = r->margin_db[n - 1] + extra_margin_db;
        const bl_link_rate rate = best_at(r, n, sinr_db, margin_db);
        if (bl_ldpc_needed_db[rate.mcs] + margin_db <= sinr_db &&
            bl_link_rate_bits(rate) > bl_link_rate_bits(best))
            best = rate;
    }
    return best;
}

void bl_link_rate_learn(bl_link_rates *r, bl_link_rate used, bool ok)
{
    const bl_link_rate now = bl_link_rate_choose(r, -wide_margin_db / 2);
    /* A loss teaches nothing at a rate that the SINR has since ruled out, or at the lowest. */
    if (!ok && (bl_link_rate_bits(used) > bl_link_rate_bits(now) ||
                (used.mcs == lowest_mcs(r) && used.n_streams == 1)))
        return;
    for (int i = 0; i < BL_MAX_STREAMS; i++) {
        double *margin_db = &r->margin_db[i];
        if (i + 1 == used.n_streams)
            *margin_db = bl_outer_loop_step(&outer_loop, *margin_db, ok);
        *margin_db -= ok ? margin_decay * fmax(*margin_db - wide_margin_db, 0) : 0;
    }
}

int bl_link_rate_probe(bl_link_rates *r)
{
    const bl_link_rate now = bl_link_rate_choose(r, 0);
    for (int i = 0; i < r->max_streams; i++) {
        const int n = r->probed = r->probed % r->max_streams + 1;
        if (n >= r->min_streams &&
            bl_link_rate_bits(best_at(r, n, INFINITY, 0)) >= bl_link_rate_bits(now) &&
            r->max_streams > 1)
            return n;
    }
    return 0;
}

void bl_link_rate_measure(double report_db[BL_MAX_STREAMS], int n_streams, double sinr_db)
{
    double *own_db = &report_db[n_streams - 1];
    const double change_db = sinr_db - *own_db;
    if (!isfinite(sinr_db))
        return;
    /* Whatever caused that has hit the other counts too. */
    for (int i = 0; change_db < -sudden_fall_db && i < BL_MAX_STREAMS; i++)
        report_db[i] += change_db;
    *own_db = isnan(*own_db) || fabs(change_db) > 2 * sudden_fall_db
                  ? sinr_db
                  : *own_db + report_gain * (sinr_db - *own_db);
}
