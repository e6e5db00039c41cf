#include "cell/downlink.h"

#include "array/geometry.h"
#include "core/error.h"
#include "core/numeric.h"

#include <string.h>

enum { VERSION_1_MIN_DATA = 32 };

bool bl_downlink_check(const bl_downlink_config *c, bl_error *error)
{
    if (c->scheme != BL_SCHEME_BEAMFORM && c->scheme != BL_SCHEME_BSTD)
        return bl_fail(error, "a cell has the schemes beamform and bstd, not %s",
                       bl_scheme_names[c->scheme]);
    return bl_scheme_check_array(&(bl_profile){.scheme = c->scheme}, &c->geometry, error);
}

int bl_downlink_capacity(const bl_downlink *d, const bl_mapper *mapper, int n_samples)
{
    return bl_layout_downlink_bytes(d->layout, mapper, n_samples - d->n_gap);
}

int bl_downlink_reserve(const bl_downlink *d)
{
    const bl_format *grid = d->layout->grid;
    const bl_packet empty = {.n_bytes = BL_BEAM_HEAD_BYTES, .mcs = BL_MCS_QPSK_1_2};
    const bool sounds = d->outputs.geometry.n_subarrays > 1;
    return (1 + sounds) * (bl_format_length(grid, bl_format_n_symbols(grid, &empty)) + d->n_gap);
}

bool bl_downlink_init(bl_downlink *d, bl_arena *arena, const bl_layout *l,
                      const bl_downlink_config *c, bl_error *error)
{
    *d = (bl_downlink){.layout = l, .lone_gain = 1, .n_gap = 2 * l->grid->n_prefix};
    if (!c->scheme) {
        d->n_room = l->n_downlink;
        return bl_steering_init_outputs(&d->outputs, arena,
                                        &(bl_geometry){.n_elements = 1, .n_subarrays = 1}, NULL,
                                        l->n_downlink, error);
    }
    if (!bl_downlink_check(c, error) || !bl_steering_init_outputs(&d->outputs, arena, &c->geometry,
                                                                  &c->chains, l->n_downlink, error))
        return false;
    const int n_elements = c->geometry.n_elements;
    float most = 0, most_lone = 0;
    for (int a = 0; a < d->outputs.n_antennas; a++) {
        most = fmaxf(most, cabsf(d->outputs.corrections[a]));
        most_lone = a % n_elements ? most_lone : fmaxf(most_lone, cabsf(d->outputs.corrections[a]));
    }
    d->lone_gain = 1 / most_lone;
    d->beam_gain = 1 / fmaxf(most, sqrtf((float)n_elements));
    d->n_room = l->n_downlink - d->outputs.n_delay;
    const int n_broadcast = bl_downlink_capacity(d, &l->grid->mappers[BL_MCS_QPSK_1_2],
                                                 d->n_room - bl_downlink_reserve(d));
    return bl_control_has_room(n_broadcast, l->n_slots, VERSION_1_MIN_DATA) ||
           bl_fail(error,
                   "%s: the downlink has no room for a beam beside %d mobiles' grants: raise "
                   "frame_symbols, or lower blocks",
                   bl_scheme_names[c->scheme], l->n_slots);
}

void bl_downlink_clear(bl_downlink *d)
{
    for (int a = 0; a < d->outputs.n_antennas; a++)
        memset(d->outputs.antennas[a], 0, d->n_room * sizeof(bl_cf32));
    d->n_filled = 0;
}

void bl_downlink_add(bl_downlink *d, const bl_cf32 *samples, size_t n_samples, int subarray,
                     double degrees)
{
    const bl_geometry *geometry = &d->outputs.geometry;
    const bool lone = isnan(degrees);
    double _Complex wave[BL_MAX_ANTENNAS] = {1};
    if (!lone)
        bl_geometry_steer(geometry, degrees, wave);
    for (int s = 0; s < (lone ? 1 : geometry->n_elements); s++) {
        const int a = subarray * geometry->n_elements + s;
        const bl_cf32 weight = (bl_cf32)conj(wave[s]) * d->outputs.corrections[a] *
                               (lone ? d->lone_gain : d->beam_gain);
        bl_kernels_get()->add_scaled(d->outputs.antennas[a] + d->n_filled, samples, weight,
                                     (int)n_samples);
    }
    d->n_filled += (int)n_samples - bl_layout_edge(d->layout) + d->n_gap;
}

size_t bl_downlink_finish(bl_downlink *d)
{
    return bl_steering_align(&d->outputs, d->n_filled);
}
