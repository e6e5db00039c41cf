/*
 * The transmit schemes on the despread symbols of B. Hu, "Multicarrier DS-CDMA Communication
 * Systems Using Smart Antennas" (2006): synchronous BPSK users of equal power, whose subcarriers
 * fade independently from each subarray. User k's beam reaches listener l, on subcarrier v of V
 * from subarray m of L elements, with the gain
 *
 *   c_k[v] c_l[v] d(theta_k)^H d(theta_l) fade_l[m][v] / sqrt(L V).
 *
 * A trial draws the bearings. Then each user in turn draws its fades, and detects one block among
 * those on its time code.
 */
#include "core/error.h"
#include "core/numeric.h"
#include "dsp/linalg.h"
#include "multiuser/spacetime.h"
#include "sweep/models/deep_fades.h"
#include "sweep/models/mobiles.h"
#include "waveform/steering.h"

#include <string.h>

/* A differential block follows its reference. */
enum { MAX_PERIODS = 2 * BL_MAX_BRANCHES, MAX_GAINS = BL_MAX_BRANCHES * BL_MAX_COPIES };

/* Empirical. Close steps, since the energy of up to 32 gains scatters little. */
static const bl_deep_fades deep_fades = {.n_depths = 6, .ratio = 2};

typedef struct {
    const bl_point *point;
    bl_mobiles mobiles;
    bl_geometry geometry;
    int n_copies, n_branches;
    int n_lead; /* periods before the block: the differential reference */
    float noise;
    double _Complex waves[BL_MAX_GROUPED][BL_MAX_ANTENNAS];
    bl_cf32 fades[MAX_GAINS];                      /* the listener's, [subarray][copy] */
    bl_cf32 received[MAX_PERIODS * BL_MAX_COPIES]; /* [period][copy] */
    bl_spacetime detector;
} transmit_trials;

static bool init(void *state, bl_arena *arena, const bl_point *p, bl_error *error)
{
    transmit_trials *t = state;
    const bl_scheme scheme = p->profile.scheme;
    const bool differential = bl_scheme_is_differential(scheme);
    if (!bl_mobiles_init(&t->mobiles, arena, p, error))
        return false;
    if (scheme && !p->array.geometry.n_elements)
        return bl_fail_as(STATE, error, "scheme %s needs an array", bl_scheme_names[scheme]);
    if ((scheme || p->channel.n_antennas > 1) &&
        !bl_scheme_check_array(&p->profile, &p->array.geometry, error))
        return false;
    if (p->common_selection && scheme != BL_SCHEME_BSTD)
        return bl_fail(error, "common_selection goes with scheme = bstd");
    if (differential && p->multiuser.detector)
        return bl_fail(error, "%s has its own detector", bl_scheme_names[scheme]);
    if (p->channel.snr_db > 40)
        return bl_fail(error, "measure = transmit needs snr_db up to 40");
    t->point = p;
    t->geometry = scheme ? p->array.geometry : (bl_geometry){.n_elements = 1, .n_subarrays = 1};
    t->n_copies = t->mobiles.spreading.n_copies;
    t->n_branches = bl_scheme_spreads(scheme) ? t->geometry.n_subarrays : 1;
    t->n_lead = differential ? t->n_branches : 0;
    t->noise = (float)bl_from_db(-p->channel.snr_db);
    bl_spacetime_init(&t->detector, arena, t->n_copies, t->n_copies);
    return true;
}

/* Returns their energy. */
static double draw_fades(const transmit_trials *t, double power, bl_random *random, bl_cf32 *fades)
{
    const int count = t->geometry.n_subarrays * t->n_copies;
    for (int i = 0; i < count; i++)
        fades[i] = (float)sqrt(power) * bl_random_gaussian(random);
    return bl_energy(fades, count);
}

/* The subarray that a mobile with these fades asks for, on one subcarrier. */
static int select_subarray(const transmit_trials *t, const bl_cf32 *fades, int copy)
{
    const bool common = t->point->common_selection;
    int best = 0;
    float most = 0;
    for (int m = 0; m < t->geometry.n_subarrays; m++, fades += t->n_copies) {
        const float power = common ? bl_energy(fades, t->n_copies) : bl_power(fades[copy]);
        best = power > most ? m : best;
        most = BL_MAX(power, most);
    }
    return best;
}

/* Writes [branch][copy]: a user's beam through the listener's fades and despreader. */
static void make_channels(const transmit_trials *t, int user, int listener, bl_random *random,
                          bl_cf32 *channels)
{
    const bl_mobiles *m = &t->mobiles;
    const bool selects = t->point->profile.scheme == BL_SCHEME_BSTD;
    const int n = t->n_copies;
    double _Complex beam = 0;
    for (int l = 0; l < t->geometry.n_elements; l++)
        beam += conj(t->waves[user][l]) * t->waves[listener][l];
    beam /= sqrt(t->geometry.n_elements * n);
    bl_cf32 elsewhere[MAX_GAINS]; /* another user selects by its own fades */
    if (selects && user != listener)
        draw_fades(t, 1, random, elsewhere);
    for (int v = 0; v < n; v++) {
        const float sign = bl_frequency_code(&m->spreading, m->codes[user], v) *
                           bl_frequency_code(&m->spreading, m->codes[listener], v);
        const int first =
            selects ? select_subarray(t, user == listener ? t->fades : elsewhere, v) : 0;
        for (int b = 0; b < t->n_branches; b++)
            channels[b * n + v] = sign * (bl_cf32)beam * t->fades[(first + b) * n + v];
    }
}

static void draw_symbols(bl_cf32 *symbols, int count, bl_random *random)
{
    const uint64_t bits = bl_random_bits(random);
    for (int i = 0; i < count; i++)
        symbols[i] = bits >> i & 1 ? -1 : 1;
}

/* Adds a block of new symbols to what the listener receives. */
static void send_block(transmit_trials *t, const bl_cf32 *channels, bl_random *random,
                       bl_cf32 *symbols)
{
    const int m = t->n_branches, n = t->n_copies;
    bl_cf32 sent[BL_MAX_BRANCHES * MAX_PERIODS];
    draw_symbols(symbols, m, random);
    bl_spacetime_encode(m, symbols, sent, MAX_PERIODS);
    if (t->n_lead) {
        draw_symbols(symbols, m, random);
        bl_spacetime_step(m, symbols, sent + t->n_lead, MAX_PERIODS);
    }
    for (int b = 0; b < m; b++)
        for (int i = 0; i < t->n_lead + m; i++)
            bl_add_scaled(t->received + i * n, channels + b * n, sent[b * MAX_PERIODS + i], n);
}

static void detect(const transmit_trials *t, bl_cf32 *llr)
{
    if (t->n_lead)
        bl_spacetime_compare(t->n_branches, t->received + t->n_lead * t->n_copies, t->n_copies,
                             llr);
    else
        bl_spacetime_detect(&t->detector, t->received, llr);
}

/*
 * The energy of the weights on the block, for each symbol. Once its reference is fixed the
 * differential detector is linear too, and its weights are found by probing, which clears the
 * block.
 */
static void measure_noise_gains(transmit_trials *t, double *gains)
{
    const int m = t->n_branches, length = m * t->n_copies;
    for (int s = 0; s < m; s++)
        gains[s] = t->n_lead ? 0 : bl_energy(t->detector.weights + s * length, length);
    if (!t->n_lead)
        return;
    bl_cf32 *block = t->received + length, llr[BL_MAX_BRANCHES];
    memset(block, 0, length * sizeof *block);
    for (int i = 0; i < 2 * length; i++) {
        block[i / 2] = i % 2 ? I : 1;
        detect(t, llr);
        block[i / 2] = 0;
        for (int s = 0; s < m; s++)
            gains[s] += bl_power(llr[s]);
    }
}

/* The share of a block's bits that are wrong: counted, or its mean over the block's noise. */
static double block_error_rate(transmit_trials *t, int listener, bl_random *random)
{
    const bl_point *p = t->point;
    const int m = t->n_branches, n = t->n_copies;
    int users[BL_MAX_COPIES];
    const int n_sharers = bl_mobiles_sharers(&t->mobiles, listener, users);
    bl_cf32 symbols[BL_MAX_COPIES][BL_MAX_BRANCHES] = {0}, llr[BL_MAX_BRANCHES];
    memset(t->received, 0, sizeof t->received);
    for (int k = 0; k < n_sharers; k++) {
        make_channels(t, users[k], listener, random, t->detector.channels + k * m * n);
        send_block(t, t->detector.channels + k * m * n, random, symbols[k]);
    }
    for (int i = 0; i < (t->n_lead + (p->count_errors ? m : 0)) * n; i++)
        t->received[i] += sqrtf(t->noise) * bl_random_gaussian(random);
    if (!t->n_lead)
        bl_spacetime_solve_weights(
            &t->detector, m, p->multiuser.detector == BL_DETECTOR_DECORRELATOR ? n_sharers : 1,
            false);
    detect(t, llr);
    double gains[BL_MAX_BRANCHES] = {0}, sum = 0;
    measure_noise_gains(t, gains);
    for (int s = 0; s < m; s++) {
        const double margin = crealf(llr[s]) * crealf(symbols[0][s]);
        sum += p->count_errors ? margin <= 0 : erfc(margin / sqrt(t->noise * gains[s])) / 2;
    }
    return sum / m;
}

static bool run(void *state, bl_random *random, bl_tally *tally, bl_error *error)
{
    transmit_trials *t = state;
    /* Counting is the check on both short cuts, so it takes the fades as they come. */
    const bl_deep_fades depths = t->point->count_errors ? (bl_deep_fades){1, 1} : deep_fades;
    const int n_users = t->mobiles.n_users, n_gains = t->geometry.n_subarrays * t->n_copies;
    double sum = 0;
    (void)error;
    bl_mobiles_draw(&t->mobiles, random);
    for (int k = 0; k < n_users; k++)
        bl_geometry_steer(&t->geometry, t->mobiles.degrees[k], t->waves[k]);
    for (int k = 0; k < n_users; k++) {
        const double energy = draw_fades(t, bl_deep_fades_power(depths, random), random, t->fades);
        sum += bl_deep_fades_weight(depths, energy, n_gains) * block_error_rate(t, k, random);
    }
    bl_ratio_add(&tally->bits, sum, n_users);
    return true;
}

const bl_measure_kind bl_transmit_measure = {
    .knowledge = "true channel after despreading (none if differential); true bearings and "
                 "selection at the base",
    .takes = BL_TAKES_USERS | BL_TAKES_SHARERS | BL_TAKES_GROUPING | BL_TAKES_SCHEME,
    .models_ds_cdma = true,
    .batch_trials = BL_QUICK_BATCH,
    .plots_ber = true,
    .state_bytes = sizeof(transmit_trials),
    .init = init,
    .run = run};
