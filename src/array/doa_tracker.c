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

void bl_doa_tracker_init(bl_doa_tracker *t, bl_arena *arena, const bl_signal_finder_config *config)
{
    *t = (bl_doa_tracker){0};
    bl_signal_finder_init(&t->finder, arena, config);
    bl_spatial_covariance_init(&t->spatial, arena, t->finder.m);
    bl_signal_map_init(&t->interval, arena, config->array);
    bl_signal_map_init(&t->run, arena, config->array);
}

void bl_doa_tracker_add(bl_doa_tracker *t, bl_cf32 *const *channels, int n_samples)
{
    bl_spatial_covariance_add(&t->spatial, channels, n_samples);
    bl_signal_map_add_bursts(&t->interval, &t->spatial);
}

/* A track in the same band comes first, but a source may also hop. */
static void associate(bl_doa_tracker *t, const bl_signal *signals, int n_signals, int *numbers)
{
    for (int i = 0; i < BL_COUNT(t->tracks); i++)
        t->tracks[i].n_left -= t->tracks[i].n_left > 0;
    for (int b = 0; b < n_signals; b++) {
        int nearest = -1, unused = 0;
        double least = INFINITY;
        for (int i = 0; i < BL_COUNT(t->tracks); i++) {
            const bl_signal *last = &t->tracks[i].signal;
            const double apart_deg =
                fabs(remainder(last->bearing.degrees - signals[b].bearing.degrees, 360));
            const double cost =
                apart_deg +
                (bl_bands_meet(last, &signals[b], 1.0 / BL_SPATIAL_BINS) ? 0 : track_gate_deg);
            if (!t->tracks[i].n_left) {
                unused = i;
            } else if (t->tracks[i].n_left <= TRACK_MEMORY && apart_deg < track_gate_deg &&
                       cost < least) {
                least = cost;
                nearest = i;
            }
        }
        if (nearest < 0)
            t->tracks[nearest = unused].number = t->n_numbers++;
        t->tracks[nearest].signal = signals[b];
        t->tracks[nearest].n_left = TRACK_MEMORY + 1;
        numbers[b] = t->tracks[nearest].number;
    }
}

void bl_doa_tracker_end_interval(bl_doa_tracker *t, bl_doa_interval *x)
{
    bl_spatial_covariance_wideband(&t->spatial, &t->finder.config.array->chains, x->covariance);
    for (int i = 0; i < t->spatial.m * t->spatial.m; i++)
        t->total[i] += x->covariance[i] * (double)t->spatial.n_windows;
    bl_signal_map_add_steady(&t->interval, &t->spatial);
    x->n_signals = bl_find_signals(&t->finder, &t->interval, x->signals);
    associate(t, x->signals, x->n_signals, x->tracks);
    bl_signal_map_merge(&t->run, &t->interval);
    bl_signal_map_clear(&t->interval);
    bl_spatial_covariance_clear(&t->spatial);
}

bl_doa_totals bl_doa_tracker_summary(bl_doa_tracker *t)
{
    bl_doa_totals s = {0};
    s.n_signals = bl_find_signals(&t->finder, &t->run, s.signals);
    for (int i = 0; i < s.n_signals; i++) {
        const bl_bearing *b = &s.signals[i].bearing;
        s.alias_deg[i] = bl_geometry_alias_deg(&t->finder.config.array->geometry, b->degrees);
        s.ambiguous |= !isnan(s.alias_deg[i]);
        s.doubtful |= b->confidence < BL_DOUBTFUL_CONFIDENCE;
    }
    return s;
}
