/*
 * The blind and group-blind subspace detectors on the chips of B. Hu, "Multicarrier DS-CDMA
 * Communication Systems Using Smart Antennas" (2006): BPSK users with shifts of one m-sequence,
 * each late by whole chips, seen through a window of two bits. The window's covariance splits into
 * signal and noise subspaces,
 *
 *   R = U_s L U_s^H + sigma^2 U_n U_n^H.
 *
 * The channel estimate is the signature h that minimises |U_n^H h|, and the blind MMSE weights are
 * U_s L^-1 U_s^H h. One decomposition serves every user whose code is known, so a trial measures
 * them all.
 */
#include "channel/interferer.h"
#include "core/error.h"
#include "multiuser/subspace_tracker.h"
#include "sweep/models/space_time.h"

#include <string.h>

enum { N_CHIPS = 15, N_TAPS = 3, N_PARTS = 3, MAX_ANTENNAS = 4, USUAL_SYMBOLS = 256 };
enum { MAX_SYMBOLS = 20000, STAGE_SYMBOLS = 1000, N_STAGES = 3, SPARE_COLUMNS = 2 };
enum { V = BL_MODEL_SUBCARRIERS, MAX_BRANCHES = V * MAX_ANTENNAS };

static const float m_sequence[N_CHIPS] = {-1, -1, -1, -1, 1, 1, 1, -1, 1, 1, -1, -1, 1, -1, 1};
static const double usual_forgetting = 0.995; /* the source's, for its trackers */

/* The source's turnover: how many users, and known users, each stage has more than the first. */
static const int more_users[N_STAGES] = {0, 3, -2}, more_known[N_STAGES] = {0, 2, -1};

typedef struct {
    int delay_chips;
    bl_cf32 gains[MAX_BRANCHES], estimate[MAX_BRANCHES];
} model_user;

typedef struct {
    const bl_point *point;
    int n, n_branches, n_symbols, n_all_users;
    int n_users, n_known; /* at the end */
    int first_measured_symbol;
    float noise, forgetting;
    model_user *users;
    float *bits;    /* [member][symbol], from symbol -1 on */
    bl_cf32 *chips; /* [chip][antenna][subcarrier] */
    bl_cf32 *windows, *basis, *group, *column, *weights;
    bl_subspace subspace;
    bl_subspace_tracker tracker;
} subspace_trials;

static int stage_at(const bl_point *p, int symbol)
{
    return p->turnover ? BL_CLAMP(symbol / STAGE_SYMBOLS, 0, N_STAGES - 1) : 0;
}

static bool check(const subspace_trials *t, bl_error *error)
{
    const bl_point *p = t->point;
    const bl_multiuser *u = &p->multiuser;
    if (u->detector != BL_DETECTOR_BLIND && u->detector != BL_DETECTOR_GROUP_BLIND)
        return bl_fail(error, "measure = subspace needs detector = blind or group-blind");
    if (p->channel.n_antennas > MAX_ANTENNAS || t->n_symbols > MAX_SYMBOLS)
        return bl_fail(error, "measure = subspace takes up to %d antennas and %d symbols",
                       MAX_ANTENNAS, MAX_SYMBOLS);
    const int most = (t->n - t->n_branches) / N_PARTS;
    if (t->n_all_users > most)
        return bl_fail(error, "the load is too high: %d dimensions take %d users, not %d", t->n,
                       most, t->n_all_users);
    if (t->n_known < 1 || t->n_known > t->n_users)
        return bl_fail(error, "users: the detector would know %d of the %d users that are there",
                       t->n_known, t->n_users);
    if (u->subspace == BL_SUBSPACE_EVD_MDL)
        return bl_fail(error, "measure = subspace takes rank = mdl instead of subspace = evd-mdl");
    if (p->rank_rule && u->subspace)
        return bl_fail(error, "rank needs subspace = evd: a tracker has no noise eigenvalues");
    if (p->rank_rule &&
        4 * t->n_symbols <= 5 * t->n) /* AIC and MDL need more snapshots than dimensions */
        return bl_fail(error, "rank needs more than %d symbols here", 5 * t->n / 4);
    return bl_space_time_check(p, error);
}

static bool init(void *state, bl_arena *arena, const bl_point *p, bl_error *error)
{
    subspace_trials *t = state;
    const int n_branches = V * p->channel.n_antennas, n = 2 * N_CHIPS * n_branches;
    const int n_symbols = p->n_symbols ? p->n_symbols : USUAL_SYMBOLS;
    const int stage = stage_at(p, n_symbols - 1), n_first = 1 + p->n_other_users;
    const bool tracks = bl_subspace_is_tracked(p->multiuser.subspace);
    *t = (subspace_trials){.point = p,
                           .n = n,
                           .n_branches = n_branches,
                           .n_symbols = n_symbols,
                           .n_all_users = n_first + (p->turnover ? more_users[1] : 0),
                           .n_users = n_first + more_users[stage],
                           .n_known = p->multiuser.n_users + more_known[stage],
                           .first_measured_symbol = stage * STAGE_SYMBOLS,
                           .noise = (float)bl_from_db(-p->channel.snr_db),
                           .forgetting = (float)(p->forgetting > 0 ? p->forgetting
                                                 : tracks          ? usual_forgetting
                                                                   : 1)};
    if (!check(t, error))
        return false;
    t->users = BL_NEW(arena, model_user, t->n_all_users);
    t->bits = BL_NEW(arena, float, (size_t)(n_symbols + 2) * t->n_all_users);
    t->chips = BL_NEW(arena, bl_cf32, (size_t)(n_symbols + 1) * n / 2);
    t->windows = BL_NEW(arena, bl_cf32, tracks ? 0 : (size_t)n_symbols * n);
    t->basis = BL_NEW(arena, bl_cf32, n_branches * n);
    t->group = BL_NEW(arena, bl_cf32, N_PARTS * t->n_all_users * n);
    t->column = BL_NEW(arena, bl_cf32, n);
    t->weights = BL_NEW(arena, bl_cf32, n);
    bl_subspace_init(&t->subspace, arena, n);
    if (tracks)
        bl_subspace_tracker_init(&t->tracker, arena, p->multiuser.subspace, n,
                                 N_PARTS * t->n_all_users + SPARE_COLUMNS, t->forgetting);
    return true;
}

static float chip_of(int user, int chip)
{
    return m_sequence[(chip + user) % N_CHIPS] / sqrtf(N_CHIPS);
}

/* Writes what a window holds of a bit that starts at first_chip. Returns false if nothing. */
static bool place_signature(const subspace_trials *t, int user, int first_chip,
                            const bl_cf32 *gains, bl_cf32 *column)
{
    memset(column, 0, t->n * sizeof *column);
    for (int at = BL_MAX(first_chip, 0); at < BL_MIN(first_chip + N_CHIPS, 2 * N_CHIPS); at++)
        bl_add_scaled(column + at * t->n_branches, gains, chip_of(user, at - first_chip),
                      t->n_branches);
    return first_chip > -N_CHIPS;
}

static void draw_burst(subspace_trials *t, bl_random *random)
{
    const bl_point *p = t->point;
    const int n_chips = (t->n_symbols + 1) * N_CHIPS;
    const uint64_t seed = bl_random_bits(random);
    memset(t->chips, 0, (size_t)n_chips * t->n_branches * sizeof *t->chips);
    bl_add_noise(random, sqrtf(t->noise), t->chips, (size_t)n_chips * t->n_branches);
    for (int k = 0; k < t->n_all_users; k++) {
        model_user *m = &t->users[k];
        bl_random own = bl_random_stream(seed, k);
        m->delay_chips = (int)(bl_random_bits(&own) % N_CHIPS);
        bl_space_time_draw(p, k, N_TAPS, &own, m->gains);
        place_signature(t, k, 0, m->gains, t->column);
        for (int i = -1; i <= t->n_symbols; i++) {
            const bool on =
                k <= p->n_other_users + more_users[stage_at(p, BL_MIN(i, t->n_symbols - 1))];
            const float bit = !on ? 0 : bl_random_bits(&own) & 1 ? 1 : -1;
            const int start = i * N_CHIPS + m->delay_chips, from = BL_MAX(start, 0);
            t->bits[k * (t->n_symbols + 2) + i + 1] = bit;
            bl_add_scaled(t->chips + from * t->n_branches,
                          t->column + (from - start) * t->n_branches, bit,
                          (BL_MIN(start + N_CHIPS, n_chips) - from) * t->n_branches);
        }
    }
}

static const bl_cf32 *window_at(const subspace_trials *t, int symbol)
{
    return t->chips + symbol * t->n / 2;
}

static void learn(subspace_trials *t)
{
    const bl_point *p = t->point;
    int rank = 0;
    for (int k = 0; k < t->n_users; k++)
        rank += N_PARTS - !t->users[k].delay_chips;
    if (p->multiuser.subspace) {
        /* While users come and go, it keeps all its columns and finds the rank itself. */
        t->tracker.rank = p->turnover ? t->tracker.rank : rank;
        bl_subspace_tracker_reset(&t->tracker);
        for (int i = 0; i < t->n_symbols; i++)
            bl_subspace_tracker_step(&t->tracker, window_at(t, i));
        bl_subspace_tracker_read(&t->tracker, p->turnover, &t->subspace);
        return;
    }
    memset(t->windows, 0, (size_t)t->n_symbols * t->n * sizeof *t->windows);
    for (int i = 0; i < t->n_symbols; i++)
        bl_add_scaled(t->windows + i * t->n, window_at(t, i),
                      fmaxf(powf(t->forgetting, (float)(t->n_symbols - 1 - i) / 2), 1e-6f), t->n);
    bl_subspace_estimate(&t->subspace, t->windows, t->n_symbols, p->rank_rule ? 0 : rank,
                         p->rank_rule == BL_MODEL_RANK_MDL ? BL_RANK_MDL : BL_RANK_AIC);
}

/* With any gain on each branch, or only those that the taps can give. Returns the misfit. */
static float estimate_gains(subspace_trials *t, int user, int delay_chips, bool by_taps,
                            bl_cf32 *gains)
{
    const int n_columns = by_taps ? t->n_branches / V * N_TAPS : t->n_branches;
    for (int j = 0; j < n_columns; j++) {
        memset(gains, 0, t->n_branches * sizeof *gains);
        if (by_taps)
            bl_space_time_tap(user, j % N_TAPS, gains + j / N_TAPS * V);
        else
            gains[j] = 1;
        place_signature(t, user, delay_chips, gains, t->basis + j * t->n);
    }
    const float misfit = bl_subspace_signature(&t->subspace, t->basis, n_columns, t->column);
    for (int j = 0; j < t->n_branches; j++)
        gains[j] = t->column[delay_chips * t->n_branches + j] / chip_of(user, 0);
    return misfit;
}

/* Between unit vectors, at the best phase. */
static double gain_error(const subspace_trials *t, const bl_cf32 *found, const bl_cf32 *truth)
{
    const int n = t->n_branches;
    const double match =
        cabsf(bl_inner(found, truth, n)) / sqrt((double)bl_energy(found, n) * bl_energy(truth, n));
    return fmax(2 - 2 * match, 0);
}

static void estimate_channels(subspace_trials *t, bl_tally *tally)
{
    bl_cf32 gains[MAX_BRANCHES];
    for (int k = 0; k < t->n_known; k++) {
        model_user *m = &t->users[k];
        estimate_gains(t, k, m->delay_chips, true, gains);
        estimate_gains(t, k, m->delay_chips, false, m->estimate);
        bl_ratio_add(&tally->subspace[BL_FOUND_TAPS], gain_error(t, gains, m->gains), 1);
        bl_ratio_add(&tally->subspace[BL_FOUND_GAINS], gain_error(t, m->estimate, m->gains), 1);
        /* The source's detector for one antenna estimates taps, and that for an array gains. */
        if (t->n_branches == V)
            memcpy(m->estimate, gains, V * sizeof *gains);
    }
    int best = 0;
    float least = INFINITY;
    for (int delay = 0; delay < N_CHIPS; delay++) {
        const float misfit = estimate_gains(t, 0, delay, false, gains);
        best = misfit < least ? delay : best;
        least = fminf(misfit, least);
    }
    bl_ratio_add(&tally->subspace[BL_FOUND_DELAY], best == t->users[0].delay_chips, 1);
}

static void solve_weights(subspace_trials *t, int user)
{
    const bl_multiuser *u = &t->point->multiuser;
    place_signature(t, user, t->users[user].delay_chips, t->users[user].estimate, t->group);
    if (u->detector == BL_DETECTOR_BLIND) {
        bl_subspace_solve_weights(&t->subspace, t->group, u->decorrelating, t->weights);
        return;
    }
    int count = 1;
    for (int k = 0; k < t->n_known; k++)
        for (int bit = -1; bit <= 1; bit++)
            if (k != user || bit)
                count += place_signature(t, k, t->users[k].delay_chips + bit * N_CHIPS,
                                         t->users[k].estimate, t->group + count * t->n);
    bl_subspace_solve_group_weights(&t->subspace, t->group, count, t->weights);
}

/* Returns the SINR, and adds to *n_wrong. */
static double measure_output(subspace_trials *t, int user, int *n_wrong)
{
    double unwanted = t->noise * bl_energy(t->weights, t->n) + 1e-30;
    bl_cf32 wanted = 0;
    for (int k = 0; k < t->n_users; k++) {
        for (int bit = -1; bit <= 1; bit++) {
            place_signature(t, k, t->users[k].delay_chips + bit * N_CHIPS, t->users[k].gains,
                            t->column);
            const bl_cf32 gain = bl_inner(t->weights, t->column, t->n);
            if (k == user && !bit)
                wanted = gain;
            else
                unwanted += bl_power(gain);
        }
    }
    const float *sent = t->bits + user * (t->n_symbols + 2) + 1;
    for (int i = t->first_measured_symbol; i < t->n_symbols; i++)
        *n_wrong +=
            !(crealf(bl_inner(t->weights, window_at(t, i), t->n) * conjf(wanted)) * sent[i] > 0);
    return bl_power(wanted) / unwanted;
}

static bool run(void *state, bl_random *random, bl_tally *tally, bl_error *error)
{
    subspace_trials *t = state;
    (void)error;
    /* The others stand for user 0 only if they are as strong, and have been there as long. */
    const int n_measured = t->point->others_db != 0 || t->point->turnover ? 1 : t->n_known;
    int n_wrong = 0;
    double sinr = 0, sinr_db = 0;
    draw_burst(t, random);
    learn(t);
    estimate_channels(t, tally);
    for (int user = 0; user < n_measured; user++) {
        solve_weights(t, user);
        const double own = measure_output(t, user, &n_wrong);
        sinr += own;
        sinr_db += bl_to_db(own + 1e-6);
    }
    bl_ratio_add(&tally->sinr, sinr, n_measured);
    bl_ratio_add(&tally->subspace[BL_FOUND_SINR_DB], sinr_db, n_measured);
    bl_ratio_add(&tally->bits, n_wrong, n_measured * (t->n_symbols - t->first_measured_symbol));
    bl_ratio_add(&tally->subspace[BL_FOUND_RANK], t->subspace.rank, 1);
    return true;
}

const bl_measure_kind bl_subspace_measure = {
    .knowledge = "the known users' delays and true phase; true rank unless it is estimated",
    .takes = BL_TAKES_USERS | BL_TAKES_SYMBOLS | BL_TAKES_SUBSPACE,
    .models_ds_cdma = true,
    .batch_trials = 2,
    .plots_ber = true,
    .state_bytes = sizeof(subspace_trials),
    .init = init,
    .run = run};
