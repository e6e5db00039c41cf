#include "common/array_setup.h"

#include "array/equalizer.h"
#include "core/numeric.h"
#include "output/events.h"

#include <string.h>

bool array_load_geometry(const cli_options *o, bl_geometry *geometry, bl_file_set *files,
                         bl_error *error)
{
    if (o->gain && bl_names_match(o->gain, "auto"))
        return bl_fail(error, "--gain auto would change the channels' phases: give a gain");
    if (!isnan(o->angle_deg) && !o->array)
        return bl_fail(error, "--angle needs --array");
    if (o->array && !bl_geometry_load(geometry, o->array, error))
        return bl_fail_in(error, "--array");
    cli_add_array_files(o, files);
    return true;
}

bool array_open(array_setup *a, const cli_options *o, const char *calibration, bl_file_set *files,
                bl_error *error)
{
    a->options = o;
    a->calibration = calibration;
    a->calibrating = o->calibrate_s > 0;
    if (!o->array)
        return bl_fail(error, "name the geometry, as in --array ula:4:0.5");
    if (a->calibrating ? calibration != NULL : !isnan(o->angle_deg))
        return bl_fail(
            error, "--calibrate-for takes the place of --calibration, and --angle goes with it");
    return array_load_geometry(o, &a->array.geometry, files, error);
}

/* NULL if none is given. */
static const char *first_beam_option(const cli_options *o, const char *calibration)
{
    return o->array               ? "--array"
           : calibration          ? "an array's --calibration"
           : o->calibrate_s       ? "--calibrate-for"
           : !isnan(o->angle_deg) ? "--angle"
           : o->adaptation >= 0   ? "--adaptation"
           : o->n_constraints     ? "--constraints"
           : o->diversity >= 0    ? "--diversity"
                                  : NULL;
}

bool array_open_beams(array_setup *a, const cli_options *o, const char *calibration,
                      bl_file_set *files, bl_error *error)
{
    const char *option = first_beam_option(o, calibration);
    if (!bl_combiner_needs_geometry(o->combiner))
        return !option ||
               bl_fail(error, "%s goes with --combiner gsc: the other combiners do not use it",
                       option);
    a->array.adaptation = o->adaptation < 0 ? BL_ADAPT_BLOCK : (bl_adaptation)o->adaptation;
    a->array.diversity = o->diversity < 0 ? BL_DIVERSITY_MRC : (bl_diversity)o->diversity;
    a->array.n_constraints = o->n_constraints;
    return array_open(a, o, calibration, files, error) || bl_fail_in(error, "--combiner gsc");
}

bool array_attach(array_setup *a, bl_radio *radio, bl_output *events, bl_error *error)
{
    const cli_options *o = a->options;
    const bl_radio_info *info = bl_radio_get_info(radio);
    if (!o)
        return true;
    if (a->array.geometry.n_elements < 2)
        return bl_fail(error, "--array: bearings need a COUNT of 2 elements or more");
    if (!bl_geometry_check_channels(&a->array.geometry, info->n_channels, error) ||
        (a->calibration && !bl_chains_load(a->calibration, &a->array.chains, info, error)))
        return false;
    if (o->address && !strncmp(o->address, "uhd:", 4) && !a->calibrating)
        cli_warn("%s",
                 a->calibration
                     ? "some USRPs take new phases at each start, which no file can show: check "
                       "with a known source, or use --calibrate-for"
                     : "uncalibrated, a USRP's bearings mean nothing: see `beamloop calibrate`");
    bl_chains_to_signal_rate(&a->array.chains, info);
    if (!a->calibrating)
        return true;
    a->events = events;
    bl_startup_calibration_init(&a->startup, &a->arena, radio, o->calibrate_s);
    return bl_arena_check(&a->arena, error);
}

bool array_calibrate(array_setup *a, size_t max_samples, bl_radio_block *block, bl_error *error)
{
    if (!bl_startup_calibration_read(&a->startup, max_samples, block, error))
        return false;
    if (!a->startup.done)
        return true;
    a->calibrating = false;
    return array_measure_chains(a->options, &a->array.geometry, &a->startup.spatial, a->events,
                                &a->array.chains, error);
}

void array_watch(array_setup *a, const bl_bearings *bearings)
{
    if (bl_confidence_alarm_add(&a->alarm, bearings))
        cli_warn("the bearings explain only %.0f%% of the user's signal: check the calibration and "
                 "the geometry. If they are right, it has more paths than --constraints",
                 100 * a->alarm.mean);
}

void array_end(const array_setup *a)
{
    if (a->calibrating)
        cli_warn("the run ended before --calibrate-for did, so nothing was received");
}

void array_close(array_setup *a)
{
    bl_arena_free(&a->arena);
}

bool array_measure_chains(const cli_options *o, const bl_geometry *geometry,
                          const bl_spatial_covariance *spatial, bl_output *events,
                          bl_chains *chains, bl_error *error)
{
    if (!bl_chains_measure(chains, spatial, isnan(o->angle_deg) ? NULL : geometry, o->angle_deg,
                           error))
        return bl_fail_in(error, "cannot calibrate");
    array_report_chains(o, chains, spatial->m, events);
    return true;
}

void array_report_chains(const cli_options *o, const bl_chains *chains, int n_channels,
                         bl_output *events)
{
    for (int c = 0; c < n_channels; c++) {
        cli_note(o, "Channel %d: %+.2f dB, %+.1f degrees, %+.3f samples.", c, chains->gain_db[c],
                 chains->phase_deg[c], chains->delay_samples[c]);
        bl_event_write(events, "channel",
                       json_pack("{s:i, s:o, s:o, s:o}", "channel", c, "gain_db",
                                 bl_json_number(chains->gain_db[c], 3), "phase_deg",
                                 bl_json_number(chains->phase_deg[c], 3), "delay_samples",
                                 bl_json_number(chains->delay_samples[c], 3)));
    }
}
