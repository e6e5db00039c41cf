/* The fading tapped delay line; see multipath.h. */
#include "channel/multipath.h"

#include "core/error.h"
#include "core/numeric.h"

#include <string.h>

enum {
    MAX_TAU_SAMPLES = 64,
    TAUS_KEPT = 8, /* later taps hold 0.03% of the power */
};

/* A gain held for BL_HOLD_SAMPLES then turns by at most 0.04 of a cycle between steps. */
static const double max_doppler_cycles = 0.005;

bool bl_multipath_check(const bl_multipath_config *c, bl_error *error)
{
    if ((unsigned)c->fading > BL_FADING_RAYLEIGH)
        return bl_fail(error, "unknown kind of fading");
    if (!(c->tau_samples >= 0 && c->tau_samples <= MAX_TAU_SAMPLES))
        return bl_fail(error, "tau must be from 0 to %d samples", MAX_TAU_SAMPLES);
    if (c->echo_samples < 0 || c->echo_samples >= BL_MAX_TAPS || !(fabs(c->echo_db) <= 100))
        return bl_fail(error, "an echo must come within %d samples and 100 dB", BL_MAX_TAPS - 1);
    if (!(c->doppler_cycles >= 0 && c->doppler_cycles <= max_doppler_cycles))
        return bl_fail(error, "Doppler must be from 0 to %g of the sample rate",
                       max_doppler_cycles);
    if (c->fading == BL_FADING_NONE && (c->tau_samples > 0 || c->doppler_cycles > 0))
        return bl_fail(error, "tau and Doppler need fading, but fading is none");
    if (c->delays_samples.count && (c->tau_samples > 0 || c->echo_samples))
        return bl_fail(error, "delays_samples takes the place of tau and an echo");
    for (int i = 0; i < c->delays_samples.count; i++) {
        const double delay = c->delays_samples.values[i];
        if (!(delay >= 0 && delay < BL_MAX_TAPS) || delay != floor(delay))
            return bl_fail(error, "delays_samples must be whole, from 0 to %d", BL_MAX_TAPS - 1);
    }
    return bl_clusters_check(&c->clusters, c->fading != BL_FADING_NONE, error);
}

static void draw_rays(bl_multipath *p, int index, double doppler_cycles, bl_random *random)
{
    double _Complex *rays = p->rays + index * BL_RAYS, sum = 0;
    for (int i = 0; i < BL_RAYS; i++) {
        p->rotations[index * BL_RAYS + i] =
            bl_draw_ray_rotation(i, doppler_cycles, BL_HOLD_SAMPLES, random);
        rays[i] = bl_random_gaussian(random) / sqrt(BL_RAYS);
        sum += rays[i];
    }
    p->gains[index] = (bl_cf32)sum;
}

static void scale_gain(bl_multipath *p, int index, float amplitude)
{
    p->gains[index] *= amplitude;
    for (int i = 0; p->rays && i < BL_RAYS; i++)
        p->rays[index * BL_RAYS + i] *= amplitude;
}

/* Sets the delays, and writes each one's share of the power. */
static void set_delay_profile(bl_multipath *p, const bl_multipath_config *c, double *powers)
{
    const int n_taps = p->n_paths - (c->echo_samples > 0);
    const bool listed = c->delays_samples.count > 0;
    double total = 0;
    for (int i = 0; i < p->n_paths; i++) {
        p->delays[i] = listed ? (int)c->delays_samples.values[i] : i < n_taps ? i : c->echo_samples;
        powers[i] = i == 0 || listed ? 1
                    : i < n_taps     ? exp(-i / c->tau_samples)
                                     : total * bl_from_db(c->echo_db);
        total += powers[i];
    }
    for (int i = 0; i < p->n_paths; i++)
        powers[i] /= total;
}

static void draw_gains(bl_multipath *p, const bl_multipath_config *c, const double *powers,
                       bl_random *random)
{
    const int n_gains = p->n_antennas * p->n_paths;
    double drawn = 0;
    for (int i = 0; i < n_gains; i++) {
        if (p->rays)
            draw_rays(p, i, c->doppler_cycles, random);
        else
            p->gains[i] = c->fading == BL_FADING_NONE ? bl_phasor(bl_random_uniform(random, 0, 1))
                                                      : bl_random_gaussian(random);
        scale_gain(p, i, (float)sqrt(powers[i % p->n_paths]));
        /* With Doppler, the mean over time is the sum of the rays' powers. */
        for (int r = 0; r < (p->rays ? BL_RAYS : 1); r++)
            drawn += bl_power(p->rays ? (bl_cf32)p->rays[i * BL_RAYS + r] : p->gains[i]);
    }
    for (int i = 0; c->fading == BL_FADING_SCALED && i < n_gains; i++)
        scale_gain(p, i, (float)sqrt(p->n_antennas / drawn));
    for (int i = 0; c->direct && i < n_gains; i++)
        scale_gain(p, i, (float)sqrt(1 - c->direct_share));
}

static void draw_clusters(bl_multipath *p, const bl_multipath_config *c, const double *powers,
                          bl_random *random)
{
    bl_clusters_draw(&p->clusters, &c->clusters, powers, c->fading != BL_FADING_NONE,
                     c->doppler_cycles, BL_HOLD_SAMPLES, random);
    bl_clusters_advance(&p->clusters, 0, p->gains);
    double drawn = p->moves ? bl_clusters_power(&p->clusters) : 0;
    for (int i = 0; !p->moves && i < p->n_antennas * p->n_paths; i++)
        drawn += bl_power(p->gains[i]) / (double)p->n_antennas;
    const double share = c->direct ? 1 - c->direct_share : 1;
    bl_clusters_scale(&p->clusters, sqrt(c->fading == BL_FADING_SCALED ? share / drawn : share));
    bl_clusters_advance(&p->clusters, 0, p->gains);
}

void bl_multipath_init(bl_multipath *p, bl_arena *arena, const bl_multipath_config *c,
                       int n_antennas, bl_random random)
{
    const int n_taps = (int)ceil(TAUS_KEPT * c->tau_samples) + 1;
    const int n_paths = BL_MAX(n_taps + (c->echo_samples > 0), c->delays_samples.count);
    *p = (bl_multipath){.kernels = bl_kernels_get(),
                        .n_antennas = n_antennas,
                        .n_paths = n_paths,
                        .max_delay = BL_MAX(n_taps - 1, c->echo_samples),
                        .delays = BL_NEW(arena, int, n_paths),
                        .gains = BL_NEW(arena, bl_cf32, n_antennas * n_paths)};
    for (int i = 0; i < c->delays_samples.count; i++)
        p->max_delay = BL_MAX(p->max_delay, (int)c->delays_samples.values[i]);
    p->n_lines = c->separate_inputs ? n_antennas : 1;
    p->lines = BL_NEW(arena, bl_cf32, (p->max_delay + BL_CHANNEL_BLOCK) * p->n_lines);
    p->moves = c->doppler_cycles > 0;
    if (c->clusters.arrivals.count) {
        bl_clusters_init(&p->clusters, arena, &c->clusters, n_antennas, n_paths);
    } else if (p->moves) {
        p->rays = BL_NEW(arena, double _Complex, n_antennas *n_paths *BL_RAYS);
        p->rotations = BL_NEW(arena, double _Complex, n_antennas *n_paths *BL_RAYS);
    }
    if (arena->failed)
        return;
    double powers[BL_MAX_TAPS] = {0};
    set_delay_profile(p, c, powers);
    (p->clusters.rays ? draw_clusters : draw_gains)(p, c, powers, &random);
    for (int a = 0; c->direct && a < n_antennas; a++)
        p->gains[a * n_paths] += p->direct[a] = c->direct[a] * (float)sqrt(c->direct_share);
}

void bl_multipath_init_taps(bl_multipath *p, bl_arena *arena, const bl_cf32 *taps, int n_taps,
                            int n_antennas)
{
    *p = (bl_multipath){.kernels = bl_kernels_get(),
                        .n_antennas = n_antennas,
                        .n_paths = n_taps,
                        .max_delay = n_taps - 1,
                        .delays = BL_NEW(arena, int, n_taps),
                        .gains = BL_NEW(arena, bl_cf32, n_antennas * n_taps),
                        .n_lines = 1,
                        .lines = BL_NEW(arena, bl_cf32, n_taps - 1 + BL_CHANNEL_BLOCK)};
    if (arena->failed)
        return;
    for (int i = 0; i < n_taps; i++)
        p->delays[i] = i;
    memcpy(p->gains, taps, (size_t)n_antennas * n_taps * sizeof *taps);
}

static void fade(bl_multipath *p, uint64_t n_holds)
{
    if (p->clusters.rays) {
        bl_clusters_advance(&p->clusters, n_holds, p->gains);
        for (int a = 0; a < p->n_antennas; a++)
            p->gains[a * p->n_paths] += p->direct[a];
        return;
    }
    for (int i = 0; i < p->n_antennas * p->n_paths; i++) {
        double _Complex sum = i % p->n_paths ? 0 : p->direct[i / p->n_paths];
        for (int r = i * BL_RAYS; r < (i + 1) * BL_RAYS; r++)
            sum += p->rays[r] *=
                n_holds == 1 ? p->rotations[r] : cexp(I * carg(p->rotations[r]) * (double)n_holds);
        p->gains[i] = (bl_cf32)sum;
    }
}

void bl_multipath_add(bl_multipath *p, float gain, bl_cf32 *const *antennas, int n_samples)
{
    for (int done = 0, n = 0; done < n_samples; done += n) {
        n = n_samples - done;
        if (p->moves)
            n = BL_MIN(n, BL_HOLD_SAMPLES - (int)(p->n_samples % BL_HOLD_SAMPLES));
        for (int a = 0; a < p->n_antennas; a++)
            for (int i = 0; i < p->n_paths; i++)
                p->kernels->add_scaled(antennas[a] + done,
                                       bl_multipath_input(p, a) + done - p->delays[i],
                                       gain * p->gains[a * p->n_paths + i], n);
        p->n_samples += n;
        if (p->moves && p->n_samples % BL_HOLD_SAMPLES == 0)
            fade(p, 1);
    }
    for (int line = 0; line < p->n_lines; line++) {
        bl_cf32 *past = bl_multipath_input(p, line) - p->max_delay;
        memmove(past, past + n_samples, p->max_delay * sizeof *past);
    }
}

void bl_multipath_skip(bl_multipath *p, uint64_t n_samples)
{
    if (p->moves)
        fade(p, (p->n_samples % BL_HOLD_SAMPLES + n_samples) / BL_HOLD_SAMPLES);
    p->n_samples += n_samples;
    for (int line = 0; line < p->n_lines; line++)
        memset(bl_multipath_input(p, line) - p->max_delay, 0, p->max_delay * sizeof(bl_cf32));
}

void bl_multipath_response(const bl_multipath *p, double freq_cycles, bl_cf32 *response)
{
    memset(response, 0, p->n_antennas * sizeof *response);
    for (int i = 0; i < p->n_paths; i++) {
        const bl_cf32 turn = bl_phasor(-freq_cycles * p->delays[i]);
        for (int a = 0; a < p->n_antennas; a++)
            response[a] += p->gains[a * p->n_paths + i] * turn;
    }
}
