#include "api/direction_finder.h"

#include "core/numeric.h"

#include <stdlib.h>

static const double default_interval_s = 0.1;

static void show_scene(const bl_doa *f, const bl_cf64 *covariance)
{
    if (f->see_scene)
        f->see_scene(f->listener.observer.context, covariance);
}

static void report(bl_doa *f, const bl_doa_bearing *b)
{
    bl_listener *l = &f->listener;
    if (l->info->timed)
        bl_note(l->options, "%.2f s: track %d at %+.1f degrees, %+.1f kHz.", b->time_s, b->track,
                b->degrees, b->offset_hz / 1e3);
    bl_event_write(
        &l->events, "bearing",
        json_pack("{s:o, s:i, s:o, s:o, s:o, s:o, s:o}", "time_s", bl_json_number(b->time_s, 6),
                  "track", b->track, "degrees", bl_json_number(b->degrees, 2), "level_dbfs",
                  bl_json_number(b->level_dbfs, 2), "confidence", bl_json_number(b->confidence, 3),
                  "offset_hz", bl_json_number(b->offset_hz, 0), "bandwidth_hz",
                  bl_json_number(b->bandwidth_hz, 0)));
    if (f->on_bearing)
        f->on_bearing(f->context, b);
}

static void end_interval(bl_doa *f)
{
    bl_listener *l = &f->listener;
    bl_doa_interval interval;
    bl_doa_tracker_end_interval(&f->tracker, &interval);
    show_scene(f, interval.covariance);
    const double rate_hz = l->info->signal_rate_hz, time_s = (double)f->first_sample / rate_hz;
    for (int i = 0; i < interval.n_signals; i++) {
        const bl_signal *s = &interval.signals[i];
        report(f, &(bl_doa_bearing){time_s, interval.tracks[i], s->bearing.degrees,
                                    10 * log10(s->bearing.power), s->bearing.confidence,
                                    s->centre_cycles * rate_hz, s->width_cycles * rate_hz});
    }
    f->first_sample = l->n_samples;
}

static bool on_batch(bl_listener *l, int n_samples, bl_error *error)
{
    bl_doa *f = (bl_doa *)((char *)l - offsetof(bl_doa, listener));
    const bl_options *o = l->options;
    const double length_s = o->interval_s ? o->interval_s : default_interval_s;
    f->first_sample = BL_MAX(f->first_sample, l->array.startup.n_samples);
    bl_doa_tracker_add(&f->tracker, l->channels, n_samples);
    if ((double)(l->n_samples - f->first_sample) < length_s * l->info->signal_rate_hz)
        return true;
    end_interval(f);
    return bl_output_flush(&l->events, error);
}

static bool set_up(bl_doa *f, const bl_options *o, bl_error *error)
{
    bl_listener *l = &f->listener;
    const bl_geometry *geometry = &l->array.array.geometry;
    if (!bl_array_setup_open(&l->array, o, bl_options_calibration(o), &l->files, error) ||
        !bl_listener_open(l, error) ||
        !bl_array_setup_attach(&l->array, l->reader.radio, &l->events, error))
        return false;
    if (o->n_sources >= geometry->n_elements)
        return bl_fail(error, "%d elements find at most %d sources", geometry->n_elements,
                       geometry->n_elements - 1);
    const double rate_hz = l->info->signal_rate_hz;
    if (o->channel_offset_hz && !o->channel_width_hz)
        return bl_fail(error, "{{channel-offset}} needs {{channel-width}}");
    if (fabs(o->channel_offset_hz) >= rate_hz / 2)
        return bl_fail(error, "{{channel-offset}} must lie within %g Hz of the centre",
                       rate_hz / 2);
    const double half_hz = (o->channel_width_hz ? o->channel_width_hz : rate_hz) / 2;
    bl_doa_tracker_init(
        &f->tracker, &l->arena,
        &(bl_signal_finder_config){.array = &l->array.array,
                                   .method = o->doa_method,
                                   .n_sources = o->n_sources,
                                   .low_cycles = (o->channel_offset_hz - half_hz) / rate_hz,
                                   .high_cycles = (o->channel_offset_hz + half_hz) / rate_hz});
    return bl_arena_check(&l->arena, error);
}

static void summarise(bl_doa *f, json_t *fields)
{
    const bl_listener *l = &f->listener;
    const bl_options *o = l->options;
    if (l->observer.stop)
        l->observer.stop(l->observer.context);
    if (f->tracker.spatial.n_windows)
        end_interval(f);
    show_scene(f, f->tracker.total);
    const bl_doa_totals summary = bl_doa_tracker_summary(&f->tracker);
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
            bl_warn(o, "ambiguous: elements this far apart cannot tell %+.1f degrees from %+.1f",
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
        bl_warn(o, "not every bearing fits a plane wave: check the calibration, the geometry and "
                   "{{sources}}");
    if (!n)
        bl_warn(o, "%s",
                f->tracker.run.n_windows ? "no source stands out from the noise"
                                         : "the input was too short for a bearing");
    json_object_update_new(fields,
                           json_pack("{s:o, s:o, s:o, s:b, s:o, s:o, s:b}", "degrees", degrees,
                                     "levels_dbfs", levels, "confidences", confidences, "ambiguous",
                                     summary.ambiguous, "offsets_hz", offsets, "bandwidths_hz",
                                     bandwidths, "calibrated", calibrated));
    f->n_signals = n;
}

bl_doa *bl_doa_open(const bl_options *options, bl_error *error)
{
    bl_doa *f = BL_GIVEN(error, options) ? bl_arena_object(sizeof *f, error) : NULL;
    if (!f)
        return NULL;
    bl_options_copy(&f->options, options, &f->arena);
    f->listener.options = &f->options;
    f->listener.command = "doa";
    f->listener.on_batch = on_batch;
    if (bl_arena_check(&f->arena, error) &&
        bl_options_check_keys(options, BL_DOA_KEYS, "direction finding", error) &&
        set_up(f, &f->options, error))
        return f;
    const bl_failure failure = bl_last_failure();
    bl_doa_close(f, NULL);
    bl_fail_again(error, &failure);
    return NULL;
}

bool bl_doa_run(bl_doa *f, void (*on_bearing)(void *context, const bl_doa_bearing *bearing),
                void *context, bl_error *error)
{
    if (!BL_GIVEN(error, f))
        return false;
    if (f->has_run)
        return bl_fail_as(STATE, error, "bl_doa_run runs once");
    f->has_run = true;
    f->on_bearing = on_bearing;
    f->context = context;
    const bool ok = bl_reader_run(&f->listener.reader, error);
    const bl_failure failure = bl_last_failure();
    if (f->listener.reader.node.started) {
        json_t *fields = json_object();
        summarise(f, fields);
        bl_listener_end(&f->listener, fields);
        f->summary = json_dumps(fields, JSON_REAL_PRECISION(14));
        json_decref(fields);
    }
    return ok || bl_fail_again(error, &failure);
}

void bl_doa_stop(bl_doa *f)
{
    if (f)
        atomic_store(&f->listener.stop, true);
}

const char *bl_doa_summary(const bl_doa *f)
{
    if (!BL_GIVEN(NULL, f))
        return NULL;
    if (!f->summary)
        bl_error_raise(BL_ERROR_STATE, NULL, "there is no summary before the end of a run");
    return f->summary;
}

bool bl_doa_close(bl_doa *f, bl_error *error)
{
    if (!f)
        return true;
    const bool ok = bl_listener_close(&f->listener, error);
    free(f->summary);
    bl_arena_free(&f->arena);
    return ok;
}
