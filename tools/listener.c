#include "listener.h"

#include "core/numeric.h"

#include <string.h>

static bool pull(void *context, size_t max_samples, bl_radio_block *block, bl_error *error)
{
    listener *l = context;
    bl_cf32 *to[BL_MAX_ANTENNAS];
    for (int c = 0; c < l->info->n_channels; c++)
        to[c] = l->channels[c] + l->n_filled;
    if (!bl_radio_read(l->intake.radio, to,
                       BL_MIN(max_samples, (size_t)(BL_SURVEY_SAMPLES - l->n_filled)), block,
                       error))
        return false;
    if (block->n_lost && l->n_filled) {
        if (!l->on_batch(l, l->n_filled, error))
            return false;
        for (int c = 0; c < l->info->n_channels; c++)
            memmove(l->channels[c], to[c], block->n_samples * sizeof(bl_cf32));
        l->n_filled = 0;
    }
    l->n_lost += block->n_lost;
    l->n_samples += block->n_lost + block->n_samples;
    l->n_filled += (int)block->n_samples;
    if (l->n_filled < BL_SURVEY_SAMPLES && !block->ended)
        return true;
    const int n_samples = l->n_filled;
    l->n_filled = 0;
    return l->on_batch(l, n_samples, error);
}

static bool start(void *context, bl_error *error)
{
    listener *l = context;
    report_start(l->options, l->intake.radio, &l->events, l->command, NULL);
    return bl_output_flush(&l->events, error);
}

bool listener_open(listener *l, bl_error *error)
{
    const cli_options *o = l->options;
    bl_profile profile;
    l->intake =
        (intake){.options = o, .events = &l->events, .pull = pull, .start = start, .context = l};
    if (o->gain && bl_names_match(o->gain, "auto"))
        return bl_fail(error, "--gain auto would change the channels' phases: give a gain");
    if (!isnan(o->angle_deg) && !o->array)
        return bl_fail(error, "--angle needs --array");
    if (o->array && !bl_geometry_load(&l->geometry, o->array, error))
        return bl_fail_in(error, "--array");
    bl_file_set_add(&l->files, o->array && bl_geometry_is_file(o->array) ? o->array : NULL, false);
    bl_file_set_add(&l->files, o->calibration, false);
    if (!bl_profile_load(&profile, "ofdm", error) ||
        !(l->intake.radio = cli_open_radio(o, &profile, false, &l->files, error)))
        return false;
    l->info = bl_radio_get_info(l->intake.radio);
    if (o->array && !bl_geometry_check_channels(&l->geometry, l->info->n_channels, error))
        return false;
    if (l->info->n_channels < 2)
        return bl_fail(error, "an array has at least two channels: give --channels");
    for (int c = 0; c < l->info->n_channels; c++)
        l->channels[c] = BL_NEW(&l->arena, bl_cf32, BL_SURVEY_SAMPLES);
    bl_file_set_add(&l->files, o->save, true);
    return bl_arena_check(&l->arena, error) &&
           cli_open_output(&l->events, o->events, &l->files, error) &&
           bl_file_set_check(&l->files, error);
}

bool listener_calibrate(listener *l, const bl_survey *survey, bl_chains *chains, bl_error *error)
{
    const double angle_deg = l->options->angle_deg;
    if (!bl_chains_measure(chains, survey, isnan(angle_deg) ? NULL : &l->geometry, angle_deg,
                           error))
        return bl_fail_in(error, "cannot calibrate");
    for (int c = 0; c < survey->m; c++) {
        cli_note(l->options, "Channel %d: %+.2f dB, %+.1f degrees, %+.3f samples.", c,
                 chains->gain_db[c], chains->phase_deg[c], chains->delay_samples[c]);
        bl_event_write(&l->events, "channel",
                       json_pack("{s:i, s:o, s:o, s:o}", "channel", c, "gain_db",
                                 bl_json_number(chains->gain_db[c], 3), "phase_deg",
                                 bl_json_number(chains->phase_deg[c], 3), "delay_samples",
                                 bl_json_number(chains->delay_samples[c], 3)));
    }
    return true;
}

int listener_close(listener *l, int status, json_t *fields, bl_error *error)
{
    bool ok = status != EXIT_ERROR;
    if (atomic_load(&l->intake.started)) {
        const double ratio = l->info->rate_hz / l->info->signal_rate_hz;
        json_object_update_new(fields, intake_summary(&l->intake));
        json_object_update_new(
            fields, json_pack("{s:I, s:I, s:b}", "samples",
                              (json_int_t)llround((double)(l->n_samples - l->n_lost) * ratio),
                              "dropped_samples", (json_int_t)llround((double)l->n_lost * ratio),
                              "interrupted", cli_interrupted()));
        bl_event_write(&l->events, "summary", json_incref(fields));
    }
    json_decref(fields);
    ok = bl_output_close(&l->events, ok ? error : NULL) && ok;
    ok = bl_radio_close(l->intake.radio, ok ? error : NULL) && ok;
    bl_arena_free(&l->arena);
    return ok ? status : EXIT_ERROR;
}
