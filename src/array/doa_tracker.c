/* Bearings interval by interval, as tracks, and over a whole run. See doa_tracker.h. */
#include "array/doa_tracker.h"

#include "array/doa_confidence.h"
#include "core/numeric.h"

/*
 * A track takes a bearing within the gate, up to TRACK_MEMORY intervals after its last. Empirical:
 * more of either holds a fast or fading source, and sooner confuses two neighbours.
 */
static const double track_gate_deg = 5;
enum { TRACK_MEMORY = 3 };

void bl_doa_tracker_init(bl_doa_tracker *t, bl_arena *arena, const bl_doa_tracker_config *config)
{
    const bl_geometry *g = &config->array->geometry;
    *t = (bl_doa_tracker){.config = *config};
    bl_spatial_covariance_init(&t->spatial, arena, g->n_elements * g->n_subarrays);
}

static void associate(bl_doa_tracker *t, const bl_bearing *bearings, int n_bearings, int *numbers)
{
    for (int i = 0; i < BL_COUNT(t->tracks); i++)
        t->tracks[i].n_left -= t->tracks[i].n_left > 0;
    for (int b = 0; b < n_bearings; b++) {
        int nearest = -1, unused = 0;
        double least_deg = track_gate_deg;
        for (int i = 0; i < BL_COUNT(t->tracks); i++) {
            const double apart_deg =
                fabs(remainder(t->tracks[i].degrees - bearings[b].degrees, 360));
            if (!t->tracks[i].n_left) {
                unused = i;
            } else if (t->tracks[i].n_left <= TRACK_MEMORY && apart_deg < least_deg) {
                least_deg = apart_deg;
                nearest = i;
            }
        }
        if (nearest < 0)
            t->tracks[nearest = unused].number = t->n_numbers++;
        t->tracks[nearest].degrees = bearings[b].degrees;
        t->tracks[nearest].n_left = TRACK_MEMORY + 1;
        numbers[b] = t->tracks[nearest].number;
    }
}

void bl_doa_tracker_end_interval(bl_doa_tracker *t, bl_doa_interval *x)
{
    const bl_doa_tracker_config *c = &t->config;
    bl_spatial_covariance_wideband(&t->spatial, &c->array->chains, x->covariance);
    for (int i = 0; i < t->spatial.m * t->spatial.m; i++)
        t->total[i] += x->covariance[i] * (double)t->spatial.n_windows;
    t->n_windows += t->spatial.n_windows;
    bl_spatial_covariance_clear(&t->spatial);
    x->n_bearings = bl_find_directions(&c->array->geometry, x->covariance, c->method, c->n_sources,
                                       x->bearings);
    associate(t, x->bearings, x->n_bearings, x->tracks);
}

bl_doa_summary bl_doa_tracker_summary(const bl_doa_tracker *t)
{
    const bl_doa_tracker_config *c = &t->config;
    const bl_geometry *g = &c->array->geometry;
    bl_doa_summary s = {0};
    s.n_bearings = bl_find_directions(g, t->total, c->method, c->n_sources, s.bearings);
    for (int b = 0; b < s.n_bearings; b++) {
        s.bearings[b].power /= (double)t->n_windows;
        s.alias_deg[b] = bl_geometry_alias_deg(g, s.bearings[b].degrees);
        s.ambiguous |= !isnan(s.alias_deg[b]);
        s.doubtful |= s.bearings[b].confidence < BL_DOUBTFUL_CONFIDENCE;
    }
    return s;
}
