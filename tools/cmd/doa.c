#include "live/listener.h"

#include "array/doa_tracker.h"
#include "core/numeric.h"

static const double default_interval_s = 0.1;

typedef struct {
    listener listener; /* first, for the callback */
    bl_doa_tracker tracker;
    uint64_t first_sample; /* of the interval */
} doa_run;

static void end_interval(doa_run *f)
{
    listener *l = &f->listener;
    bl_doa_interval interval;
    bl_doa_tracker_end_interval(&f->tracker, &interval);
    monitor_see_scene(l->monitor, interval.covariance);
    const double rate_hz = l->info->signal_rate_hz, time_s = (double)f->first_sample / rate_hz;
    for (int i = 0; i < interval.n_signals; i++) {
        const bl_signal *s = &interval.signals[i];
        if (l->info->timed)
            bl_note(l->options, "%.2f s: track %d at %+.1f degrees, %+.1f kHz.", time_s,
                    interval.tracks[i], s->bearing.degrees, s->centre_cycles * rate_hz / 1e3);
        bl_event_write(&l->events, "bearing",
                       json_pack("{s:o, s:i, s:o, s:o, s:o, s:o, s:o}", "time_s",
                                 bl_json_number(time_s, 6), "track", interval.tracks[i], "degrees",
                                 bl_json_number(s->bearing.degrees, 2), "level_dbfs",
                                 bl_json_number(10 * log10(s->bearing.power), 2), "confidence",
                                 bl_json_number(s->bearing.confidence, 3), "offset_hz",
                                 bl_json_number(s->centre_cycles * rate_hz, 0), "bandwidth_hz",
                                 bl_json_number(s->width_cycles * rate_hz, 0)));
    }
    f->first_sample = l->n_samples;
}

static bool on_batch(listener *l, int n_samples, bl_error *error)
{
    doa_run *f = (doa_run *)l;
    const bl_options *o = l->options;
    const double length_s = o->interval_s ? o->interval_s : default_interval_s;
    f->first_sample = BL_MAX(f->first_sample, l->array.startup.n_samples);
    bl_doa_tracker_add(&f->tracker, l->channels, n_samples);
    if ((double)(l->n_samples - f->first_sample) < length_s * l->info->signal_rate_hz)
        return true;
    end_interval(f);
    return bl_output_flush(&l->events, error);
}

static bool set_up(doa_run *f, const bl_options *o, bl_error *error)
{
    listener *l = &f->listener;
    const bl_geometry *geometry = &l->array.array.geometry;
    if (!bl_array_setup_open(&l->array, o, bl_options_calibration(o), &l->files, error) ||
        !listener_open(l, error) ||
        !bl_array_setup_attach(&l->array, l->reader.radio, &l->events, error))
        return false;
    if (o->n_sources >= geometry->n_elements)
        return bl_fail(error, "%d elements find at most %d sources", geometry->n_elements,
                       geometry->n_elements - 1);
    const double rate_hz = l->info->signal_rate_hz;
    if (o->channel_offset_hz && !o->channel_width_hz)
        return bl_fail(error, "--channel-offset needs --channel-width");
    if (fabs(o->channel_offset_hz) >= rate_hz / 2)
        return bl_fail(error, "--channel-offset must lie within %g Hz of the centre", rate_hz / 2);
    const double half_hz = (o->channel_width_hz ? o->channel_width_hz : rate_hz) / 2;
    bl_doa_tracker_init(
        &f->tracker, &l->arena,
        &(bl_signal_finder_config){.array = &l->array.array,
                                   .method = o->doa_method,
                                   .n_sources = o->n_sources,
                                   .low_cycles = (o->channel_offset_hz - half_hz) / rate_hz,
                                   .high_cycles = (o->channel_offset_hz + half_hz) / rate_hz});
    const monitor_subject subject = {
        .options = o, .command = "doa", .radio = l->reader.radio, .array = &l->array.array};
    return bl_arena_check(&l->arena, error) && (l->monitor = monitor_open(&subject, error));
}

static int summarise(doa_run *f, json_t *fields)
{
    const listener *l = &f->listener;
    const bl_options *o = l->options;
    monitor_stop(l->monitor);
    if (f->tracker.spatial.n_windows)
        end_interval(f);
    monitor_see_scene(l->monitor, f->tracker.total);
    const bl_doa_summary summary = bl_doa_tracker_summary(&f->tracker);
    const int n = summary.n_signals;
    const double rate_hz = l->info->signal_rate_hz;
    const bool calibrated = bl_options_calibration(o) || o->calibrate_s > 0;
    json_t *degrees = json_array(), *levels = json_array(), *confidences = json_array();
    json_t *offsets = json_array(), *bandwidths = json_array();
    for (int i = 0; i < n; i++) {
        const bl_bearing *b = &summary.signals[i].bearing;
        const double offset_hz = summary.signals[i].centre_cycles * rate_hz,
                     width_hz = summary.signals[i].width_cycles * rate_hz;
        const double level_dbfs = 10 * log10(b->power), alias_deg = summary.alias_deg[i];
        bl_note(o, "%+.1f degrees: %.1f dBFS, confidence %.2f; at %+.1f kHz, %.1f kHz wide.",
                b->degrees, level_dbfs, b->confidence, offset_hz / 1e3, width_hz / 1e3);
        if (!isnan(alias_deg))
            cli_warn("ambiguous: elements this far apart cannot tell %+.1f degrees from %+.1f",
                     b->degrees, alias_deg);
        json_array_append_new(degrees, bl_json_number(b->degrees, 2));
        json_array_append_new(levels, bl_json_number(level_dbfs, 2));
        json_array_append_new(confidences, bl_json_number(b->confidence, 3));
        json_array_append_new(offsets, bl_json_number(offset_hz, 0));
        json_array_append_new(bandwidths, bl_json_number(width_hz, 0));
    }
    if (n && !calibrated)
        bl_note(o,
                "No calibration was given, so these hold only if the channels have equal phases.");
    if (summary.doubtful)
        cli_warn("not every bearing fits a plane wave: check the calibration, the geometry and "
                 "--sources");
    if (!n)
        cli_warn("%s", f->tracker.run.n_windows ? "no source stands out from the noise"
                                                : "the input was too short for a bearing");
    json_object_update_new(fields,
                           json_pack("{s:o, s:o, s:o, s:b, s:o, s:o, s:b}", "degrees", degrees,
                                     "levels_dbfs", levels, "confidences", confidences, "ambiguous",
                                     summary.ambiguous, "offsets_hz", offsets, "bandwidths_hz",
                                     bandwidths, "calibrated", calibrated));
    return n ? EXIT_DONE : EXIT_NO_RESULT;
}

static int run(const bl_options *options, bl_error *error)
{
    doa_run f = {.listener = {.options = options, .command = "doa", .on_batch = on_batch}};
    json_t *fields = json_object();
    const bool ok = set_up(&f, options, error) && bl_reader_run(&f.listener.reader, error);
    const int status = f.listener.reader.node.started ? summarise(&f, fields) : EXIT_ERROR;
    return listener_close(&f.listener, ok ? status : EXIT_ERROR, fields, error);
}

const cli_command cli_doa = {
    .name = "doa",
    .operands = "[RECORDING] ",
    .summary = "Find the directions that signals come from",
    .options = LISTENER_OPTIONS
    "method sources channel-offset channel-width interval calibration calibrate-for angle monitor",
    .max_operands = 1,
    .run = run,
};
