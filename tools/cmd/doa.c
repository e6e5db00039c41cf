#include "live/listener.h"

#include "array/doa_spectrum.h"
#include "core/numeric.h"

static const double default_interval_s = 0.1;

typedef struct {
    listener listener; /* first, for the callback */
    bl_spatial_covariance spatial;
    const bl_geometry *geometry;
    uint64_t first_sample; /* of the interval */
    bl_bearing_tracks tracks;
    double _Complex total[BL_MAX_ANTENNAS * BL_MAX_ANTENNAS];
    uint64_t n_windows; /* in the total */
} finder;

static void end_interval(finder *f)
{
    listener *l = &f->listener;
    double _Complex r[BL_MAX_ANTENNAS * BL_MAX_ANTENNAS];
    bl_spatial_covariance_wideband(&f->spatial, &l->array.array.chains, r);
    for (int i = 0; i < f->spatial.m * f->spatial.m; i++)
        f->total[i] += r[i] * (double)f->spatial.n_windows;
    monitor_see_scene(l->monitor, r);
    f->n_windows += f->spatial.n_windows;
    bl_bearing bearings[BL_MAX_ANTENNAS];
    int numbers[BL_MAX_ANTENNAS];
    const int n =
        bl_find_directions(f->geometry, r, l->options->doa_method, l->options->n_sources, bearings);
    bl_track_bearings(&f->tracks, bearings, n, numbers);
    const double time_s = (double)f->first_sample / l->info->signal_rate_hz;
    for (int b = 0; b < n; b++) {
        if (l->info->timed)
            cli_note(l->options, "%.2f s: track %d at %+.1f degrees.", time_s, numbers[b],
                     bearings[b].degrees);
        bl_event_write(&l->events, "bearing",
                       json_pack("{s:o, s:i, s:o, s:o, s:o}", "time_s", bl_json_number(time_s, 6),
                                 "track", numbers[b], "degrees",
                                 bl_json_number(bearings[b].degrees, 2), "level_dbfs",
                                 bl_json_number(10 * log10(bearings[b].power), 2), "confidence",
                                 bl_json_number(bearings[b].confidence, 3)));
    }
    bl_spatial_covariance_clear(&f->spatial);
    f->first_sample = l->n_samples;
}

static bool on_batch(listener *l, int n_samples, bl_error *error)
{
    finder *f = (finder *)l;
    const cli_options *o = l->options;
    const double length_s = o->interval_s ? o->interval_s : default_interval_s;
    f->first_sample = BL_MAX(f->first_sample, l->array.n_samples);
    bl_spatial_covariance_add(&f->spatial, l->channels, n_samples);
    if ((double)(l->n_samples - f->first_sample) < length_s * l->info->signal_rate_hz)
        return true;
    end_interval(f);
    return bl_output_flush(&l->events, error);
}

static bool set_up(finder *f, const cli_options *o, bl_error *error)
{
    listener *l = &f->listener;
    f->geometry = &l->array.array.geometry;
    if (!array_open(&l->array, o, cli_calibration(o), &l->files, error) ||
        !listener_open(l, error) || !array_attach(&l->array, l->intake.radio, &l->events, error))
        return false;
    if (o->n_sources >= f->geometry->n_elements)
        return bl_fail(error, "%d elements find at most %d sources", f->geometry->n_elements,
                       f->geometry->n_elements - 1);
    bl_spatial_covariance_init(&f->spatial, &l->arena, l->info->n_channels);
    const monitor_subject subject = {
        .options = o, .command = "doa", .radio = l->intake.radio, .array = &l->array.array};
    return bl_arena_check(&l->arena, error) && (l->monitor = monitor_open(&subject, error));
}

static int summarise(finder *f, json_t *fields)
{
    const listener *l = &f->listener;
    const cli_options *o = l->options;
    monitor_stop(l->monitor);
    if (f->spatial.n_windows)
        end_interval(f);
    monitor_see_scene(l->monitor, f->total);
    bl_bearing bearings[BL_MAX_ANTENNAS];
    const int n = bl_find_directions(f->geometry, f->total, o->doa_method, o->n_sources, bearings);
    json_t *degrees = json_array(), *levels = json_array(), *confidences = json_array();
    bool ambiguous = false, doubtful = false;
    for (const bl_bearing *b = bearings; b < bearings + n; b++) {
        const double level_dbfs = 10 * log10(b->power / (double)f->n_windows);
        const double alias_deg = bl_geometry_alias_deg(f->geometry, b->degrees);
        cli_note(o, "%+.1f degrees: %.1f dBFS, confidence %.2f.", b->degrees, level_dbfs,
                 b->confidence);
        if (!isnan(alias_deg))
            cli_warn("ambiguous: elements this far apart cannot tell %+.1f degrees from %+.1f",
                     b->degrees, alias_deg);
        ambiguous |= !isnan(alias_deg);
        doubtful |= b->confidence < ARRAY_DOUBTFUL_CONFIDENCE;
        json_array_append_new(degrees, bl_json_number(b->degrees, 2));
        json_array_append_new(levels, bl_json_number(level_dbfs, 2));
        json_array_append_new(confidences, bl_json_number(b->confidence, 3));
    }
    if (doubtful)
        cli_warn("not every bearing fits a plane wave: check the calibration, the geometry and "
                 "--sources");
    if (!n)
        cli_warn("%s", f->n_windows ? "no source stands out from the noise"
                                    : "the input was too short for a bearing");
    json_object_update_new(fields,
                           json_pack("{s:o, s:o, s:o, s:b}", "degrees", degrees, "levels_dbfs",
                                     levels, "confidences", confidences, "ambiguous", ambiguous));
    return n ? EXIT_DONE : EXIT_NO_RESULT;
}

static int run(const cli_options *options, bl_error *error)
{
    finder f = {.listener = {.options = options, .command = "doa", .on_batch = on_batch}};
    json_t *fields = json_object();
    const bool ok = set_up(&f, options, error) && intake_run(&f.listener.intake, error);
    const int status = atomic_load(&f.listener.intake.started) ? summarise(&f, fields) : EXIT_ERROR;
    return listener_close(&f.listener, ok ? status : EXIT_ERROR, fields, error);
}

const cli_command cli_doa = {
    .name = "doa",
    .operands = "[RECORDING] ",
    .summary = "Find the directions that signals come from",
    .options = LISTENER_OPTIONS "method sources interval calibration calibrate-for angle monitor",
    .max_operands = 1,
    .run = run,
};
