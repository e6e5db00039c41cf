#include "sweep/draw.h"

#include "array/equalizer.h"
#include "channel/channel.h"
#include "core/error.h"
#include "core/numeric.h"
#include "modem/modem.h"

#include <string.h>

/* Of measure = beams. Its fades are four Doppler periods apart, and so nearly independent. */
static const double beams_doppler_cycles = 0.004;

static int symbol_samples(const bl_profile *profile)
{
    const bl_profile p = bl_profile_resolve(profile);
    return p.n_fft ? p.n_fft : p.cdma.n_chips * (p.cdma.chip_samples + p.n_prefix);
}

bl_channel_config bl_draw_channel(const bl_point *p, bl_random *random)
{
    bl_channel_config c = p->channel;
    c.doppler_cycles =
        p->measure == BL_MEASURE_BEAMS ? beams_doppler_cycles : p->doppler_hz / p->rate_hz;
    const bool fades =
        c.tau_samples > 0 || c.doppler_cycles > 0 || c.spread_deg > 0 || p->delays_samples.count;
    c.fading = p->fading != BL_FADING_AUTO ? p->fading : fades ? BL_FADING_SCALED : BL_FADING_NONE;
    c.cfo_cycles =
        (p->cfo_subcarriers + p->cfo_spread_subcarriers * bl_random_uniform(random, -1, 1)) /
        p->symbol_samples;
    c.clock_ppm += p->clock_spread_ppm * bl_random_uniform(random, -1, 1);
    c.seed = bl_random_bits(random);
    return c;
}

bl_channel_config bl_draw_worst(const bl_point *p)
{
    bl_channel_config worst = bl_draw_channel(p, &(bl_random){0});
    worst.cfo_cycles = (fabs(p->cfo_subcarriers) + p->cfo_spread_subcarriers) / p->symbol_samples;
    return worst;
}

static void put_arrivals(bl_arrivals *arrivals, const double *degrees, int count)
{
    arrivals->count = count; /* the channel refuses too many */
    memcpy(arrivals->degrees, degrees, BL_MIN(count, BL_MAX_ARRIVALS) * sizeof *degrees);
}

/* The interferers take equal shares of their list, in order. */
static bool set_bearings(bl_point *p, bl_error *error)
{
    bl_channel_config *c = &p->channel;
    const bl_geometry *g = &p->array.geometry;
    const bl_numbers *others = &p->interferer_paths_deg;
    if (!g->n_elements &&
        (p->paths_deg.count || others->count || bl_combiner_needs_geometry(p->combiner)))
        return bl_fail(error, "bearings and gsc need an array, such as array = ula:4:0.25:2");
    if (g->n_elements && g->n_elements * g->n_subarrays != c->n_antennas)
        return bl_fail(error, "antennas is %d, but the array has %d", c->n_antennas,
                       g->n_elements * g->n_subarrays);
    if (c->n_interferers && others->count % c->n_interferers)
        return bl_fail(
            error,
            "interferer_paths_deg has %d bearing(s), which %d interferers cannot share equally",
            others->count, c->n_interferers);
    c->geometry = *g;
    c->spread_deg = p->spread_deg;
    put_arrivals(c->arrivals, p->paths_deg.values, p->paths_deg.count);
    for (int i = 0; i < c->n_interferers; i++) {
        const int n_each = others->count / c->n_interferers;
        put_arrivals(&c->arrivals[1 + i], others->values + i * n_each, n_each);
    }
    return true;
}

bool bl_draw_prepare(bl_point *p, bl_error *error)
{
    p->symbol_samples = symbol_samples(&p->profile);
    if (!set_bearings(p, error))
        return false;
    const bl_channel_config worst = bl_draw_worst(p);
    bl_channel *channel = bl_channel_create_with_delays(&worst, &p->delays_samples, error);
    bl_channel_destroy(channel);
    return channel != NULL;
}
