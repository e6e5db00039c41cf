#include "api/base_array.h"
#include "array/equalizer.h"

static bool steers(const bl_base_array *a)
{
    return a->transmit.geometry.n_elements > 1;
}

static bool open_scheme(bl_base_array *a, bl_error *error)
{
    bl_options *o = &a->options;
    const bl_geometry *geometry = &a->transmit.geometry;
    if (bl_options_radio_is_file(o))
        return bl_fail(error,
                       "a replay sends nothing, so it takes no {{scheme}}. For the bearings, "
                       "give {{combiner gsc}}");
    if (!o->array)
        return bl_fail(error, "{{scheme %s}} needs {{array}}", o->scheme);
    if (!bl_geometry_load(&a->transmit.geometry, o->array, error))
        return bl_fail_in(error, "{{array}}");
    if (!bl_downlink_check(&a->transmit, error))
        return false;
    const int n_outputs = geometry->n_elements * geometry->n_subarrays;
    if (o->radio.n_tx_channels && o->radio.n_tx_channels != n_outputs)
        return bl_fail(error, "the array has %d antennas, but {{tx-channels}} is %d", n_outputs,
                       o->radio.n_tx_channels);
    o->radio.n_tx_channels = n_outputs;
    if (!steers(a))
        return true;
    if (o->combiner != BL_COMBINER_MAX_SINR && !bl_combiner_rule_of(o->combiner)->gives_bearings)
        return bl_fail(error, "{{scheme %s}} steers at bearings, which only {{combiner gsc}} finds",
                       o->scheme);
    if (o->combiner == BL_COMBINER_MAX_SINR) /* the default */
        o->combiner = BL_COMBINER_GSC;
    return true;
}

bool bl_base_array_open(bl_base_array *a, const bl_options *options, bl_file_set *files,
                        bl_error *error)
{
    bl_options *o = &a->options;
    bl_profile named = {0};
    *o = *options;
    if (o->scheme && !bl_profile_set(&named, "scheme", o->scheme, error))
        return false;
    a->transmit.scheme = named.scheme;
    if (named.scheme && !open_scheme(a, error))
        return false;
    for (int i = 0; i < o->calibrations.n_items; i++) {
        const char *path = o->calibrations.items[i];
        *(!bl_chains_is_file(path)           ? &a->delay_path
          : bl_chains_is_transmit_file(path) ? &a->transmit_path
                                             : &a->receive_path) = path;
    }
    if (a->transmit_path && !named.scheme)
        return bl_fail(error,
                       "%s: this calibrates the transmit chains, which only a {{scheme}} uses; for "
                       "the receive chains, run `beamloop calibrate`",
                       a->transmit_path);
    /* Lone antennas have no bearings, so the uplink's combiner need not know of them. */
    bl_options lone = *o;
    lone.array = NULL;
    const bool is_lone = named.scheme && !steers(a) && !bl_combiner_needs_geometry(o->combiner);
    return bl_array_setup_open_beams(&a->receive, is_lone ? &lone : o, a->receive_path, files,
                                     error);
}

bool bl_base_array_attach(bl_base_array *a, bl_radio *radio, bl_output *events, bl_error *error)
{
    const bl_radio_info *info = bl_radio_get_info(radio);
    bl_chains *chains = &a->transmit.chains;
    if (!bl_array_setup_attach(&a->receive, radio, events, error))
        return false;
    if (!a->transmit.scheme)
        return true;
    if (!bl_geometry_check_channels(&a->transmit.geometry, info->n_tx_channels, error) ||
        (a->transmit_path && !bl_chains_load_transmit(a->transmit_path, chains, info, error)))
        return false;
    bl_chains_to_signal_rate(chains, info);
    if (steers(a) && !a->receive_path && !a->receive.calibrating)
        bl_warn(&a->options,
                "no {{calibration}} of the receive chains: unless they are equal, the bearings are "
                "wrong. See `beamloop calibrate`");
    if (steers(a) && !a->transmit_path)
        bl_warn(&a->options,
                "no {{calibration}} of the transmit chains: unless they are equal, the beams point "
                "anywhere. See `beamloop calibrate --transmit`");
    return true;
}
