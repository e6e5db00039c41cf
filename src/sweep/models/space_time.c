/* The space-time channel of the adaptive and blind models; see space_time.h. */
#include "sweep/models/space_time.h"

#include "array/geometry.h"
#include "core/error.h"
#include "dsp/linalg.h"
#include "modem/modem.h"
#include "multiuser/codes.h"

enum { V = BL_MODEL_SUBCARRIERS };

bool bl_space_time_check(const bl_point *p, bl_error *error)
{
    const bl_cdma_profile cdma = bl_profile_resolve(&p->profile).cdma;
    if (cdma.n_copies != V || cdma.n_substreams != 1)
        return bl_fail(error, "this measure needs one substream, with %d subcarriers_per_bit", V);
    if (p->doppler_hz > 0 || p->paths_deg.count || p->spread_deg > 0 || p->cfo_subcarriers != 0 ||
        p->cfo_spread_subcarriers > 0 || p->others_cfo_spread_subcarriers > 0)
        return bl_fail(
            error,
            "this measure draws its own still channels: it takes no Doppler, bearings or offsets");
    if (p->channel.snr_db > 60)
        return bl_fail(error, "this measure needs snr_db up to 60");
    if (p->multiuser.per_subcarrier || p->multiuser.chip_based || p->multiuser.n_pic_passes)
        return bl_fail(error, "per_subcarrier, chip_based and pic need measure = link");
    return true;
}

void bl_space_time_tap(int user, int tap, bl_cf32 *gains)
{
    float walsh[V];
    bl_code_make(BL_CODE_WALSH, V, user % V, walsh);
    for (int v = 0; v < V; v++)
        gains[v] = walsh[v] / sqrtf(V) * (tap ? bl_phasor(-(double)tap * v / V) : 1);
}

static void draw_fade(int user, int n_taps, bl_random *random, bl_cf32 *fade)
{
    bl_cf32 tap[V];
    bl_space_time_tap(user, 0, tap);
    for (int v = 0; v < V; v++)
        fade[v] = n_taps ? 0 : tap[v] * bl_random_gaussian(random);
    for (int l = 0; l < n_taps; l++) {
        bl_space_time_tap(user, l, tap);
        bl_add_scaled(fade, tap, bl_random_gaussian(random), V);
    }
    if (n_taps)
        bl_scale(fade, 1 / sqrtf(bl_energy(fade, V)), V);
}

void bl_space_time_draw(const bl_point *p, int user, int n_taps, bl_random *random, bl_cf32 *gains)
{
    const int n_elements = BL_MAX(p->array.geometry.n_elements, 1);
    const double amplitude = user ? sqrt(bl_from_db(p->others_db)) : 1;
    double _Complex response[BL_MAX_ANTENNAS] = {1};
    bl_cf32 fade[V];
    for (int first = 0; first < p->channel.n_antennas; first += n_elements) {
        if (n_elements > 1)
            bl_geometry_steer(&p->array.geometry, bl_random_uniform(random, -90, 90), response);
        draw_fade(user, n_taps, random, fade);
        for (int i = 0; i < n_elements * V; i++)
            gains[first * V + i] = (bl_cf32)(amplitude * response[i / V]) * fade[i % V];
    }
}
