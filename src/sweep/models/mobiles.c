/* The users' bearings and codes in a downlink model; see mobiles.h. */
#include "sweep/models/mobiles.h"

#include "core/error.h"
#include "core/numeric.h"
#include "multiuser/codes.h"
#include "waveform/cdma/ds/ds_cdma.h"

bool bl_mobiles_init(bl_mobiles *m, bl_arena *arena, const bl_point *p, bl_error *error)
{
    const bl_ds_format *format = bl_ds_cdma.format_create(arena, &p->profile);
    if (!bl_arena_check(arena, error))
        return false;
    const bl_spreading *s = &format->spreading;
    *m = (bl_mobiles){.point = p,
                      .spreading = *s,
                      .n_users = 1 + p->n_other_users,
                      .n_time_codes = bl_code_count(s->code, s->n_chips),
                      .threshold = NAN};
    if (s->code != BL_CODE_WALSH || s->n_streams > 1 ||
        (s->n_copies > 1 && s->spacing % s->n_chips))
        return bl_fail(error, "this measure needs code = walsh and one substream, on orthogonal "
                              "subcarriers");
    if (p->doppler_hz > 0 || p->cfo_subcarriers != 0 || p->cfo_spread_subcarriers > 0 ||
        p->others_cfo_spread_subcarriers > 0 || p->paths_deg.count || p->spread_deg > 0 ||
        p->others_db != 0 || p->others_over_noise || p->n_code_sharers)
        return bl_fail(error, "this measure's users have equal powers, and take no Doppler, "
                              "offsets, paths_deg, spread_deg or code_sharers");
    const int max_users = BL_MIN(BL_MAX_GROUPED, m->n_time_codes * s->n_copies);
    if (m->n_users > max_users)
        return bl_fail(error, "the load is too high: this measure takes %d users, not %d",
                       max_users, m->n_users);
    if (p->users_deg.count && p->users_deg.count != m->n_users)
        return bl_fail(error, "users_deg needs a bearing for each of the %d users", m->n_users);
    return !p->grouping || p->array.geometry.n_elements ||
           bl_fail_as(STATE, error, "grouping needs an array");
}

static double draw_bearing_deg(const bl_point *p, bl_random *random)
{
    const double x = bl_random_uniform(random, -1, 1);
    return p->bearings == BL_BEARINGS_SINE ? asin(x) * 180 / BL_PI : 180 * x;
}

void bl_mobiles_draw(bl_mobiles *m, bl_random *random)
{
    const bl_point *p = m->point;
    for (int k = 0; k < m->n_users; k++) {
        m->degrees[k] = p->users_deg.count ? p->users_deg.values[k] : draw_bearing_deg(p, random);
        m->codes[k] = k;
    }
    if (!p->grouping)
        return;
    int groups[BL_MAX_GROUPED], n_members[BL_MAX_GROUPED] = {0};
    m->threshold =
        bl_group_users(&p->array.geometry, m->degrees, m->n_users, m->n_time_codes, groups);
    for (int k = 0; k < m->n_users; k++)
        m->codes[k] = groups[k] + m->n_time_codes * n_members[groups[k]]++;
}

int bl_mobiles_sharers(const bl_mobiles *m, int listener, int *users)
{
    int count = 1;
    users[0] = listener;
    for (int k = 0; k < m->n_users; k++)
        if (k != listener && (m->codes[k] - m->codes[listener]) % m->n_time_codes == 0)
            users[count++] = k;
    return count;
}
