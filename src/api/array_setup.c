#include "api/array_setup.h"

#include "array/equalizer.h"
#include "core/numeric.h"
#include "output/events.h"

#include <string.h>

bool bl_array_setup_load_geometry(const bl_options *o, bl_geometry *geometry, bl_file_set *files,
                                  bl_error *error)
{
    if (o->gain && bl_names_match(o->gain, "auto"))
        return bl_fail(error, "{{gain auto}} would change the channels' phases: give a gain");
    if (!isnan(o->angle_deg) && !o->array)
        return bl_fail(error, "{{angle}} needs {{array}}");
    if (o->array && !bl_geometry_load(geometry, o->array, error))
        return bl_fail_in(error, "{{array}}");
    bl_options_add_array_files(o, files);
    return true;
}

bool bl_array_setup_open(bl_array_setup *a, const bl_options *o, const char *calibration,
                         bl_file_set *files, bl_error *error)
{
    a->options = o;
    a->calibration = calibration;
    a->calibrating = o->calibrate_s > 0;
    if (!o->array)
        return bl_fail(error, "name the geometry, as in {{array ula:4:0.5}}");
    if (a->calibrating ? calibration != NULL : !isnan(o->angle_deg))
        return bl_fail(
            error,
            "{{calibrate-for}} takes the place of {{calibration}}, and {{angle}} goes with it");
    return bl_array_setup_load_geometry(o, &a->array.geometry, files, error);
}

/* NULL if none is given. */
static const char *first_beam_option(const bl_options *o, const char *calibration)
{
    return o->array               ? "{{array}}"
           : calibration          ? "an array's {{calibration}}"
           : o->calibrate_s       ? "{{calibrate-for}}"
           : !isnan(o->angle_deg) ? "{{angle}}"
           : o->adaptation >= 0   ? "{{adaptation}}"
           : o->n_constraints     ? "{{constraints}}"
           : o->diversity >= 0    ? "{{diversity}}"
                                  : NULL;
}

bool bl_array_setup_open_beams(bl_array_setup *a, const bl_options *o, const char *calibration,
                               bl_file_set *files, bl_error *error)
{
    const char *option = first_beam_option(o, calibration);
    if (!bl_combiner_needs_geometry(o->combiner))
        return !option ||
               bl_fail(error, "%s goes with {{combiner gsc}}: the other combiners do not use it",
                       BL_SPELT(option));
    a->array.adaptation = o->adaptation < 0 ? BL_ADAPT_BLOCK : (bl_adaptation)o->adaptation;
    a->array.diversity = o->diversity < 0 ? BL_DIVERSITY_MRC : (bl_diversity)o->diversity;
    a->array.n_constraints = o->n_constraints;
    return bl_array_setup_open(a, o, calibration, files, error) ||
           bl_fail_in(error, "{{combiner gsc}}");
}

bool bl_array_setup_attach(bl_array_setup *a, bl_radio *radio, bl_output *events, bl_error *error)
{
    const bl_options *o = a->options;
    const bl_radio_info *info = bl_radio_get_info(radio);
    if (!o)
        return true;
    if (a->array.geometry.n_elements < 2)
        return bl_fail(error, "{{array}}: bearings need a COUNT of 2 elements or more");
    if (!bl_geometry_check_channels(&a->array.geometry, info->n_channels, error) ||
        (a->calibration && !bl_chains_load(a->calibration, &a->array.chains, info, error)))
        return false;

    if (info->is_hardware && !a->calibrating && a->calibration)
        bl_warn(o, "some USRPs take new phases at each start, which no file can show: check with a "
                   "known source, or use {{calibrate-for}}");
    else if (info->is_hardware && !a->calibrating)
        bl_warn(o, "uncalibrated, a USRP's bearings mean nothing: see `beamloop calibrate`");
    bl_chains_to_signal_rate(&a->array.chains, info);
    if (!a->calibrating)
        return true;
    a->events = events;
    bl_startup_calibration_init(&a->startup, &a->arena, radio, o->calibrate_s);
    return bl_arena_check(&a->arena, error);
}

bool bl_array_setup_calibrate(bl_array_setup *a, size_t max_samples, bl_radio_block *block,
                              bl_error *error)
{
    if (!bl_startup_calibration_read(&a->startup, max_samples, block, error))
        return false;
    if (!a->startup.done)
        return true;
    a->calibrating = false;
    return bl_array_setup_measure_chains(a->options, &a->array.geometry, &a->startup.spatial,
                                         a->events, &a->array.chains, error);
}

void bl_array_setup_watch(bl_array_setup *a, const bl_bearings *bearings)
{
    if (bl_confidence_alarm_add(&a->alarm, bearings))
        bl_warn(a->options,
                "the bearings explain only %.0f%% of the user's signal: check the calibration and "
                "the geometry. If they are right, it has more paths than {{constraints}}",
                100 * a->alarm.mean);
}

void bl_array_setup_end(const bl_array_setup *a)
{
    if (a->calibrating)
        bl_warn(a->options, "the run ended before {{calibrate-for}} did, so nothing was received");
}

void bl_array_setup_close(bl_array_setup *a)
{
    bl_arena_free(&a->arena);
}

bool bl_array_setup_measure_chains(const bl_options *o, const bl_geometry *geometry,
                                   const bl_spatial_covariance *spatial, bl_output *events,
                                   bl_chains *chains, bl_error *error)
{
    if (!bl_chains_measure(chains, spatial, isnan(o->angle_deg) ? NULL : geometry, o->angle_deg,
                           error))
        return bl_fail_in(error, "cannot calibrate");
    if (!bl_chains_show_delays(spatial))
        bl_warn(o, "the source is too narrow to show delays, so the result holds only near its "
                   "frequency. For the whole band, use noise or `beamloop tx`");
    bl_array_setup_report_chains(o, chains, spatial->m, events);
    return true;
}

void bl_array_setup_report_chains(const bl_options *o, const bl_chains *chains, int n_channels,
                                  bl_output *events)
{
    for (int c = 0; c < n_channels; c++) {
        bl_note(o, "Channel %d: %+.2f dB, %+.1f degrees, %+.3f samples.", c, chains->gain_db[c],
                chains->phase_deg[c], chains->delay_samples[c]);
        bl_event_write(events, "channel",
                       json_pack("{s:i, s:o, s:o, s:o}", "channel", c, "gain_db",
                                 bl_json_number(chains->gain_db[c], 3), "phase_deg",
                                 bl_json_number(chains->phase_deg[c], 3), "delay_samples",
                                 bl_json_number(chains->delay_samples[c], 3)));
    }
}
