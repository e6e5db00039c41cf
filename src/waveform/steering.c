/* Transmit beamforming and calibration, and the schemes' rules. steering.h has the formula. */
#include "waveform/steering.h"

#include "array/geometry.h"
#include "core/error.h"
#include "core/numeric.h"
#include "kernels/kernels.h"
#include "multiuser/codes.h"
#include "multiuser/grouping.h"

#include <string.h>

/*
 * The fractional delay is a Hann-windowed sinc. Its length is empirical: more taps stay flat nearer
 * to the band's edge.
 */
enum { DELAY_TAPS = 24 };

/* Outputs that differ by less get no filter: at the band's edge this is 0.9 degrees. */
static const double negligible_samples = 0.005;

/* A calibration with a wider spread of delays is taken for a mistake. */
enum { MAX_DELAY_SAMPLES = 64 };

/* Alamouti's second branch is 4 samples late on the default grid, and may take half the prefix. */
enum { MIN_ALAMOUTI_PREFIX = 8 };

/* 16 kB of each antenna at a time, to stay in the cache. */
enum { CHUNK_SAMPLES = 2048 };

bool bl_scheme_check_profile(const bl_profile *p, bl_error *error)
{
    if ((unsigned)p->scheme > BL_SCHEME_DSSTS)
        return bl_fail(error, "the profile names no known transmit scheme");
    if (!p->scheme || p->waveform == BL_WAVEFORM_MC_DS_CDMA)
        return true;
    const bool alamouti = p->scheme == BL_SCHEME_STTD || p->scheme == BL_SCHEME_SSTS;
    if (p->waveform != BL_WAVEFORM_OFDM || !(alamouti || p->scheme == BL_SCHEME_BEAMFORM))
        return bl_fail(error,
                       "the %s profile has no scheme %s: mc-ds-cdma has them all, and ofdm has "
                       "beamform, sttd and ssts",
                       bl_profile_name(p), bl_scheme_names[p->scheme]);
    if (alamouti && p->dense_pilots)
        return bl_fail(error, "%s needs sparse pilots, as in the ofdm profile",
                       bl_scheme_names[p->scheme]);
    if (alamouti && p->n_prefix >= 0 && p->n_prefix < MIN_ALAMOUTI_PREFIX)
        return bl_fail(error,
                       "%s delays its second branch, so it needs a prefix of %d or more, not %d",
                       bl_scheme_names[p->scheme], MIN_ALAMOUTI_PREFIX, p->n_prefix);
    return true;
}

bool bl_scheme_check_array(const bl_profile *p, const bl_geometry *g, bl_error *error)
{
    static const struct {
        bool steers;
        int counts; /* a bit for each count of subarrays that will do */
        const char *shape, *example;
    } rules[] = {
        [BL_SCHEME_BEAMFORM] = {true, 1 << 1, "one subarray of two elements or more", "4:0.5"},
        [BL_SCHEME_BSTD] = {true, 7 << 2, "2 to 4 subarrays", "2:0.5:2"},
        [BL_SCHEME_STTD] = {false, 5 << 2, "2 or 4 lone antennas", "1:0.5:2"},
        [BL_SCHEME_SSTS] = {true, 5 << 2, "2 or 4 subarrays of two elements or more", "2:0.5:2"},
        [BL_SCHEME_DSTS] = {false, 5 << 2, "2 or 4 lone antennas", "1:0.5:2"},
        [BL_SCHEME_DSSTS] = {true, 5 << 2, "2 or 4 subarrays of two elements or more", "2:0.5:2"},
    };
    if (!p->scheme)
        return bl_fail(error, "an array transmits only with a scheme, such as beamform");
    if (g->n_elements < 1 || g->n_subarrays < 1 || g->n_elements > BL_MAX_ANTENNAS / g->n_subarrays)
        return bl_fail(error, "an array has 1 to %d antennas", BL_MAX_ANTENNAS);
    if (p->waveform == BL_WAVEFORM_OFDM && bl_scheme_spreads(p->scheme) && g->n_subarrays != 2)
        return bl_fail(
            error, "%s on ofdm needs 2 %s, such as ula:%s, but the array has %d subarray(s) of %d",
            bl_scheme_names[p->scheme], rules[p->scheme].steers ? "subarrays" : "lone antennas",
            rules[p->scheme].example, g->n_subarrays, g->n_elements);
    const bool elements_fit =
        p->scheme == BL_SCHEME_BSTD || rules[p->scheme].steers == (g->n_elements > 1);
    return (elements_fit && rules[p->scheme].counts >> g->n_subarrays & 1) ||
           bl_fail(error, "%s needs %s, such as ula:%s, but the array has %d subarray(s) of %d",
                   bl_scheme_names[p->scheme], rules[p->scheme].shape, rules[p->scheme].example,
                   g->n_subarrays, g->n_elements);
}

/* Each output gets the inverse of its chain, at the same total power, and waits for the latest. */
static bool undo_chains(bl_steering *d, const bl_chains *chains, bl_error *error)
{
    double power = 0, earliest = INFINITY, latest = -INFINITY;
    for (int a = 0; a < d->n_antennas; a++) {
        power += bl_from_db(-chains->gain_db[a]) / d->n_antennas;
        earliest = fmin(earliest, chains->delay_samples[a]);
        latest = fmax(latest, chains->delay_samples[a]);
        if (!isfinite(chains->phase_deg[a] + chains->delay_samples[a]) || !isnormal(power) ||
            latest - earliest > MAX_DELAY_SAMPLES)
            return bl_fail(error, "the calibration of output %d is out of range", a);
    }
    for (int a = 0; a < d->n_antennas; a++) {
        d->corrections[a] = (float)sqrt(bl_from_db(-chains->gain_db[a]) / power) *
                            bl_phasor(-chains->phase_deg[a] / 360);
        d->delays_samples[a] = latest - chains->delay_samples[a];
    }
    d->n_delay = latest - earliest > negligible_samples ? DELAY_TAPS + (int)(latest - earliest) : 0;
    return true;
}

bool bl_steering_init_outputs(bl_steering *d, bl_arena *arena, const bl_geometry *geometry,
                              const bl_chains *chains, size_t n_longest, bl_error *error)
{
    *d = (bl_steering){.geometry = *geometry,
                       .n_antennas = geometry->n_elements * geometry->n_subarrays,
                       .work = BL_NEW(arena, bl_cf32, CHUNK_SAMPLES)};
    if (!undo_chains(d, chains ? chains : &(bl_chains){0}, error))
        return false;
    for (int a = 0; a < d->n_antennas; a++) {
        bl_cf32 *padded = BL_NEW(arena, bl_cf32, n_longest + 2 * (size_t)d->n_delay);
        d->antennas[a] = padded ? padded + d->n_delay : NULL;
    }
    return bl_arena_check(arena, error);
}

bool bl_steering_init(bl_steering *d, bl_arena *arena, const bl_profile *profile,
                      const bl_waveform *waveform, const void *format, void *modulator,
                      const bl_geometry *geometry, const bl_chains *chains, bl_error *error)
{

    if (!bl_scheme_check_array(profile, geometry, error) || !bl_geometry_check(geometry, error) ||
        (chains && !bl_chains_check(chains, geometry->n_elements * geometry->n_subarrays, error)) ||
        !bl_steering_init_outputs(d, arena, geometry, chains, waveform->extent(format).n_longest,
                                  error))
        return false;
    d->profile = *profile;
    d->waveform = waveform;
    d->modulator = modulator;
    return true;
}

/* Users keep their own codes until two of them would share a time code. */
static bool assign_codes(bl_steering *d, const bl_packet *packets, int n_packets, bl_error *error)
{
    const int n_time_codes =
        d->profile.cdma.n_chips ? bl_code_count(d->profile.cdma.code, d->profile.cdma.n_chips) : 1;
    bool present[UINT8_MAX + 1] = {0}, shared = false;
    int n_sharers[UINT8_MAX + 1] = {0}, groups[BL_MAX_GROUPED];
    double degrees[BL_MAX_GROUPED];
    for (int p = 0; p < n_packets; p++) {
        present[packets[p].user] = true;
        shared |= n_sharers[packets[p].user % n_time_codes]++ > 0;
        degrees[p] = d->aims[packets[p].user].degrees;
    }
    if (n_packets > n_time_codes && bl_scheme_is_differential(d->profile.scheme))
        return bl_fail(error,
                       "%s cannot tell apart users on one time code, so it takes %d users, not %d",
                       bl_scheme_names[d->profile.scheme], n_time_codes, n_packets);
    if (!d->regroup && !memcmp(present, d->grouped, sizeof present))
        return true;
    if (shared)
        bl_group_users(&d->geometry, degrees, n_packets, n_time_codes, groups);
    memset(n_sharers, 0, sizeof n_sharers);
    for (int p = 0; p < n_packets; p++)
        d->codes[packets[p].user] =
            shared ? groups[p] + n_time_codes * n_sharers[groups[p]]++ : packets[p].user;
    memcpy(d->grouped, present, sizeof present);
    d->regroup = false;
    return true;
}

/* Adds a user's branches to their subarrays. Samples from n_old on are written for the first time.
 */
static void steer(bl_steering *d, const bl_cf32 *branches, size_t n_samples, size_t n_old,
                  double degrees, float gain)
{
    const int n_elements = d->geometry.n_elements;
    double _Complex wave[BL_MAX_ANTENNAS];
    bl_geometry_steer(&d->geometry, degrees, wave);
    for (size_t at = 0; at < n_samples; at += CHUNK_SAMPLES) {
        const size_t end = BL_MIN(at + CHUNK_SAMPLES, n_samples), fresh = BL_MAX(at, n_old);
        for (int a = 0; a < d->n_antennas; a++) {
            const bl_cf32 weight = (bl_cf32)conj(wave[a % n_elements]) * d->corrections[a] * gain /
                                   sqrtf((float)n_elements);
            if (fresh < end)
                memset(d->antennas[a] + fresh, 0, (end - fresh) * sizeof(bl_cf32));
            bl_kernels_get()->add_scaled(d->antennas[a] + at,
                                         branches + a / n_elements * n_samples + at, weight,
                                         (int)(end - at));
        }
    }
}

/* A windowed sinc, in place and so from the end. */
static void delay(bl_steering *d, int antenna, size_t n_samples)
{
    const int whole = (int)d->delays_samples[antenna];
    bl_cf32 *x = d->antennas[antenna];
    float taps[DELAY_TAPS];
    for (int i = 0; i < DELAY_TAPS; i++) {
        const double t = i + 1 - DELAY_TAPS / 2.0 - (d->delays_samples[antenna] - whole);
        taps[i] = (float)((fabs(t) < 1e-9 ? 1 : sin(BL_PI * t) / (BL_PI * t)) *
                          pow(cos(BL_PI * t / DELAY_TAPS), 2));
    }
    memset(x + n_samples, 0, d->n_delay * sizeof *x);
    for (size_t end = n_samples + d->n_delay, n = 0; end > 0; end -= n) {
        n = BL_MIN(end, CHUNK_SAMPLES);
        memset(d->work, 0, n * sizeof *x);
        for (int i = 0; i < DELAY_TAPS; i++)
            bl_kernels_get()->add_scaled(d->work, x + (end - n) - whole - i, taps[i], (int)n);
        memcpy(x + end - n, d->work, n * sizeof *x);
    }
}

size_t bl_steering_align(bl_steering *d, size_t n_samples)
{
    for (int a = 0; d->n_delay && a < d->n_antennas; a++)
        delay(d, a, n_samples);
    return n_samples + d->n_delay;
}

double bl_steering_latency_samples(const bl_steering *d)
{
    return d->n_delay ? DELAY_TAPS / 2.0 - 1 + d->delays_samples[0] : 0;
}

size_t bl_steering_run(bl_steering *d, const bl_packet *packets, int n_packets, int n_edge,
                       bl_error *error)
{
    size_t n_longest = 0;
    if (!assign_codes(d, packets, n_packets, error))
        return 0;
    for (const bl_packet *packet = packets; packet < packets + n_packets; packet++) {
        const bl_aim *aim = &d->aims[packet->user];
        const bl_route route = {d->geometry.n_subarrays, d->codes[packet->user], aim->subarrays};
        size_t n = 0;
        const bl_cf32 *branches =
            d->waveform->modulate_branches(d->modulator, packet, &route, n_edge, &n);
        steer(d, branches, n, n_longest, aim->degrees, 1 / sqrtf((float)n_packets));
        n_longest = BL_MAX(n_longest, n);
    }
    return bl_steering_align(d, n_longest);
}
