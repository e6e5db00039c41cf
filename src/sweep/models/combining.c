/*
 * The optimum combiners on the despread symbols of B. Hu, "Multicarrier DS-CDMA Communication
 * Systems Using Smart Antennas" (2006): synchronous BPSK users, whose subcarriers fade
 * independently on each subarray. With weights w from the true statistics,
 *
 *   BER = the mean over the others' bits b of erfc(Re(w^H (h_0 + sum of b_k h_k)) / (sigma |w|))
 * / 2.
 *
 * The noise is integrated, so a trial is one draw of the channels.
 */
#include "array/geometry.h"
#include "core/error.h"
#include "core/numeric.h"
#include "multiuser/codes.h"
#include "multiuser/detectors.h"
#include "multiuser/optimum.h"
#include "sweep/measure.h"
#include "sweep/models/deep_fades.h"
#include "waveform/cdma/ds/ds_cdma.h"

#include <string.h>

enum {
    PATTERN_BITS = 4
}; /* so many other users' bits are enumerated; it trades time for variance */

typedef struct {
    const bl_point *point;
    int n_users, n_copies, n_subarrays, n_elements;
    float noise;
    float *amplitudes; /* [user][copy], after user 0's despreader */
    bl_cf32 *others;   /* a vector for each of users 1 and up */
    float *leaks;
    bl_optimum optimum;
} combining_trials;

static bool check(const bl_point *p, const bl_spreading *s, bl_error *error)
{
    const bl_channel_config *c = &p->channel;
    const bl_detector_kind d = p->multiuser.detector;
    const int n_users = 1 + p->n_other_users, n_sharers = BL_MAX(p->n_code_sharers, 1);
    if (d != BL_DETECTOR_MMSE && (d < BL_DETECTOR_MRC || d > BL_DETECTOR_MPDR))
        return bl_fail(error,
                       "measure = combining needs detector = mrc, msinr, mvdr, mmse or mpdr");
    if (s->n_streams > 1 || (s->n_copies > 1 && s->spacing % s->n_chips))
        return bl_fail(error, "measure = combining needs one substream, on orthogonal subcarriers");
    if (p->doppler_hz > 0 || p->cfo_subcarriers != 0 || p->cfo_spread_subcarriers > 0 ||
        p->others_cfo_spread_subcarriers > 0 || p->paths_deg.count || c->snr_db > 40)
        return bl_fail(error, "measure = combining takes no Doppler, offsets or paths_deg, and "
                              "snr_db up to 40");
    if (n_sharers > s->n_copies || n_users > n_sharers * bl_code_count(s->code, s->n_chips))
        return bl_fail(error,
                       "the load is too high: %d users, with code_sharers = %d, on %d time codes "
                       "and %d frequency codes",
                       n_users, n_sharers, bl_code_count(s->code, s->n_chips), s->n_copies);
    if (p->users_deg.count && (p->users_deg.count != n_users || !p->array.geometry.n_elements))
        return bl_fail(error, "users_deg needs an array, and a bearing for each of the %d users",
                       n_users);
    return true;
}

static void despread_codes(combining_trials *t, const bl_spreading *s)
{
    const bl_point *p = t->point;
    const int n_sharers = BL_MAX(p->n_code_sharers, 1);
    const double reference = p->others_over_noise ? t->noise : 1.0 / t->n_copies;
    float own[BL_MAX_CHIPS], code[BL_MAX_CHIPS];
    bl_time_code(s, 0, own);
    for (int k = 0; k < t->n_users; k++) {
        const int user = k % n_sharers * bl_code_count(s->code, s->n_chips) + k / n_sharers;
        const double power = k ? reference * bl_from_db(p->others_db) : 1.0 / t->n_copies;
        float match = 0;
        bl_time_code(s, user, code);
        for (int chip = 0; chip < s->n_chips; chip++)
            match += own[chip] * code[chip] / (float)s->n_chips;
        for (int v = 0; v < t->n_copies; v++)
            t->amplitudes[k * t->n_copies + v] =
                (float)sqrt(power) * match * bl_frequency_code(s, user, v);
    }
}

static bool init(void *state, bl_arena *arena, const bl_point *p, bl_error *error)
{
    combining_trials *t = state;
    const bl_ds_format *format = bl_ds_cdma.format_create(arena, &p->profile);
    if (!bl_arena_check(arena, error) || !check(p, &format->spreading, error))
        return false;
    const int n_copies = format->spreading.n_copies, n = n_copies * p->channel.n_antennas;
    const int n_users = 1 + p->n_other_users, n_elements = BL_MAX(p->array.geometry.n_elements, 1);
    *t = (combining_trials){.point = p,
                            .n_users = n_users,
                            .n_copies = n_copies,
                            .n_subarrays = p->channel.n_antennas / n_elements,
                            .n_elements = n_elements,
                            .noise = (float)bl_from_db(-p->channel.snr_db),
                            .amplitudes = BL_NEW(arena, float, n_users *n_copies),
                            .others = BL_NEW(arena, bl_cf32, n_users * n),
                            .leaks = BL_NEW(arena, float, n_users)};
    bl_optimum_init(&t->optimum, arena, n, 1);
    if (!arena->failed)
        despread_codes(t, &format->spreading);
    return true;
}

/* Writes [copy][subarray][element], from fades of that mean power. Returns the fades' energy. */
static double draw_user(const combining_trials *t, int user, double power, bl_random *random,
                        bl_cf32 *vector)
{
    const bl_point *p = t->point;
    double energy = 0;
    for (int m = 0; m < t->n_subarrays; m++) {
        double _Complex steering[BL_MAX_ANTENNAS] = {1};
        const double drawn_deg = bl_random_uniform(random, -180, 180);
        if (t->n_elements > 1)
            bl_geometry_steer(&p->array.geometry,
                              p->users_deg.count ? p->users_deg.values[user] : drawn_deg, steering);
        for (int v = 0; v < t->n_copies; v++) {
            const bl_cf32 fade = (float)sqrt(power) * bl_random_gaussian(random);
            energy += bl_power(fade);
            for (int l = 0; l < t->n_elements; l++)
                vector[(v * t->n_subarrays + m) * t->n_elements + l] =
                    t->amplitudes[user * t->n_copies + v] * fade * (bl_cf32)steering[l];
        }
    }
    return energy;
}

/* Returns the draw's weight. */
static double draw_wanted(combining_trials *t, bl_random *random)
{
    /* Empirical: down to -14 dB. The choice changes the variance, and never the mean. */
    const bl_deep_fades depths = {.n_depths = 4, .ratio = 3};
    const double power = bl_deep_fades_power(depths, random);
    const double energy = draw_user(t, 0, power, random, t->optimum.channel);
    return bl_deep_fades_weight(depths, energy, t->n_copies * t->n_subarrays);
}

/* The first few users' bits take every pattern, and the others' are drawn. */
static double error_rate(const combining_trials *t, double gain, double noise, bl_random *random)
{
    const int n_others = t->n_users - 1, n_patterns = 1 << BL_MIN(n_others, PATTERN_BITS);
    double sum = 0;
    for (int pattern = 0; pattern < n_patterns; pattern++) {
        double margin = gain;
        for (int k = 0; k < n_others; k++) {
            const bool bit = k < PATTERN_BITS ? pattern >> k & 1 : bl_random_bits(random) & 1;
            margin += bit ? t->leaks[k] : -t->leaks[k];
        }
        sum += erfc(margin / sqrt(noise)) / 2;
    }
    return sum / n_patterns;
}

static bool run(void *state, bl_random *random, bl_tally *tally, bl_error *error)
{
    combining_trials *t = state;
    bl_optimum *o = &t->optimum;
    const bl_multiuser *multiuser = &t->point->multiuser;
    const int n = o->n;
    (void)error;
    const double weight = draw_wanted(t, random);
    memset(o->r_in, 0, (size_t)n * n * sizeof *o->r_in);
    for (int i = 0; i < n; i++)
        o->r_in[i * (n + 1)] = t->noise;
    for (int k = 0; k + 1 < t->n_users; k++) {
        draw_user(t, k + 1, 1, random, t->others + k * n);
        bl_add_outer(o->r_in, t->others + k * n, 1, n);
    }
    bl_optimum_solve_weights(o, multiuser->detector, multiuser->per_subcarrier ? t->n_copies : 1);

    const double gain = crealf(bl_inner(o->weights, o->channel, n));
    const double noise = t->noise * bl_energy(o->weights, n);
    double unwanted = noise;
    for (int k = 0; k + 1 < t->n_users; k++) {
        const bl_cf32 leak = bl_inner(o->weights, t->others + k * n, n);
        t->leaks[k] = crealf(leak);
        unwanted += bl_power(leak);
    }
    bl_ratio_add(&tally->bits, weight * error_rate(t, gain, noise, random), 1);
    bl_ratio_add(&tally->sinr, weight * gain * gain / unwanted, 1);
    return true;
}

const bl_measure_kind bl_combining_measure = {.knowledge =
                                                  "true channel and covariance after despreading",
                                              .takes = BL_TAKES_USERS | BL_TAKES_SHARERS,
                                              .models_ds_cdma = true,
                                              .batch_trials = BL_QUICK_BATCH,
                                              .plots_ber = true,
                                              .state_bytes = sizeof(combining_trials),
                                              .init = init,
                                              .run = run};
