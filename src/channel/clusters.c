/* Clustered plane-wave fading; see clusters.h. */
#include "channel/clusters.h"

#include "array/geometry.h"
#include "core/error.h"
#include "core/numeric.h"

_Static_assert(BL_RAYS % BL_ROW_STEP == 0, "the rays of a tap must fill a row");

bool bl_clusters_check(const bl_clusters_config *c, bool fades, bl_error *error)
{
    if (c->arrivals.count < 0 || c->arrivals.count > BL_MAX_ARRIVALS)
        return bl_fail(error, "a source has at most %d paths with a bearing", BL_MAX_ARRIVALS);
    for (int i = 0; i < c->arrivals.count; i++)
        if (!(fabs(c->arrivals.degrees[i]) <= 360))
            return bl_fail(error, "a path's bearing must be within 360 degrees");
    if (!(c->spread_deg >= 0 && c->spread_deg <= BL_MAX_SPREAD_DEG))
        return bl_fail(error, "the angle spread must be from 0 to %d degrees", BL_MAX_SPREAD_DEG);
    return fades || c->spread_deg == 0 ||
           bl_fail(error, "an angle spread needs fading, but fading is none");
}

double _Complex bl_draw_ray_rotation(int i, double doppler_cycles, int step_samples,
                                     bl_random *random)
{
    const double angle = BL_PI * (i + bl_random_uniform(random, 0, 1)) / BL_RAYS;
    return cexp(2 * BL_PI * I * doppler_cycles * step_samples * cos(angle));
}

static int n_all_rays(const bl_clusters *c)
{
    return bl_ceil_div(c->n_antennas, c->n_elements) * c->n_taps * c->n_rays;
}

void bl_clusters_init(bl_clusters *c, bl_arena *arena, const bl_clusters_config *config,
                      int n_antennas, int n_taps)
{
    *c = (bl_clusters){.kernels = bl_kernels_get(),
                       .n_antennas = n_antennas,
                       .n_elements = config->geometry->n_elements,
                       .n_taps = n_taps,
                       .n_rays = config->arrivals.count * BL_RAYS};
    c->rays = BL_NEW(arena, double _Complex, n_all_rays(c));
    c->rotations = BL_NEW(arena, double _Complex, n_all_rays(c));
    c->leap_rotations = BL_NEW(arena, double _Complex, n_all_rays(c));
    c->steering = BL_NEW(arena, float, 2 * c->n_rays * n_taps * n_antennas);
}

static float *steering_of(const bl_clusters *c, int antenna, int tap)
{
    return c->steering + (antenna * c->n_taps + tap) * 2 * c->n_rays;
}

void bl_clusters_draw(bl_clusters *c, const bl_clusters_config *config, const double *powers,
                      bool fades, double doppler_cycles, int step_samples, bl_random *random)
{
    for (int i = 0; i < n_all_rays(c); i += fades ? 1 : BL_RAYS) {
        const int ray = i % c->n_rays, tap = i / c->n_rays % c->n_taps;
        const int first = i / c->n_rays / c->n_taps * c->n_elements;
        const bl_cf32 gain = fades ? bl_random_gaussian(random) / sqrtf(BL_RAYS)
                                   : bl_phasor(bl_random_uniform(random, 0, 1));
        c->rays[i] = gain * sqrt(powers[tap] / config->arrivals.count);
        c->rotations[i] = bl_draw_ray_rotation(ray % BL_RAYS, doppler_cycles, step_samples, random);
        const double off_deg = config->spread_deg * sqrt(2) * crealf(bl_random_gaussian(random));
        double _Complex response[BL_MAX_ANTENNAS];
        bl_geometry_steer(config->geometry, config->arrivals.degrees[ray / BL_RAYS] + off_deg,
                          response);
        for (int s = 0; s < c->n_elements && first + s < c->n_antennas; s++) {
            float *plane = steering_of(c, first + s, tap);
            plane[ray] = (float)creal(response[s]);
            plane[c->n_rays + ray] = (float)-cimag(response[s]);
        }
    }
}

double bl_clusters_power(const bl_clusters *c)
{
    double sum = 0;
    for (int i = 0; i < n_all_rays(c); i++)
        sum += bl_power((bl_cf32)c->rays[i]);
    return sum / bl_ceil_div(c->n_antennas, c->n_elements);
}

void bl_clusters_scale(bl_clusters *c, double amplitude)
{
    for (int i = 0; i < n_all_rays(c); i++)
        c->rays[i] *= amplitude;
}

void bl_clusters_advance(bl_clusters *c, uint64_t n_steps, bl_cf32 *gains)
{
    const int n = c->n_rays, n_all = n_all_rays(c);
    double _Complex *rays = c->rays;
    if (n_steps > 1 && n_steps != c->n_leap) {
        c->n_leap = n_steps;
        for (int i = 0; i < n_all; i++)
            c->leap_rotations[i] = cexp(I * carg(c->rotations[i]) * (double)n_steps);
    }
    const double _Complex *turns = n_steps > 1 ? c->leap_rotations : c->rotations;
    for (int i = 0; n_steps && i < n_all; i++)
        rays[i] *= turns[i];
    for (int first = 0; first < c->n_antennas; first += c->n_elements) {
        for (int tap = 0; tap < c->n_taps; tap++, rays += n) {
            float plane[2 * BL_MAX_ARRIVALS * BL_RAYS];
            for (int i = 0; i < n; i++) {
                plane[i] = (float)creal(rays[i]);
                plane[n + i] = (float)cimag(rays[i]);
            }
            for (int a = first; a < BL_MIN(first + c->n_elements, c->n_antennas); a++)
                gains[a * c->n_taps + tap] = c->kernels->dot(plane, steering_of(c, a, tap), n, n);
        }
    }
}
