#include "api/listener.h"

#include "api/file_list.h"
#include "core/numeric.h"

#include <string.h>

static bool pull(void *context, size_t max_samples, bl_radio_block *block, bl_error *error)
{
    bl_listener *l = context;
    if (l->array.calibrating) {
        const bool ok = bl_array_setup_calibrate(&l->array, max_samples, block, error);
        l->n_samples = l->array.startup.n_samples;
        l->n_lost = l->array.startup.n_lost;
        return ok;
    }
    bl_cf32 *to[BL_MAX_ANTENNAS];
    for (int c = 0; c < l->info->n_channels; c++)
        to[c] = l->channels[c] + l->n_filled;
    if (!bl_radio_read(l->reader.radio, to,
                       BL_MIN(max_samples, (size_t)(BL_SPATIAL_SAMPLES - l->n_filled)), block,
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
    if (l->n_filled < BL_SPATIAL_SAMPLES && !block->ended)
        return true;
    const int n_samples = l->n_filled;
    l->n_filled = 0;
    return l->on_batch(l, n_samples, error);
}

static bool start(void *context, bl_error *error)
{
    bl_listener *l = context;
    bl_report_start(l->options, l->reader.radio, &l->events, l->command, NULL);
    if (l->observer.begin)
        l->observer.begin(l->observer.context, &l->events);
    return bl_output_flush(&l->events, error);
}

bool bl_listener_open(bl_listener *l, bl_error *error)
{
    const bl_options *o = l->options;
    bl_profile profile;
    l->reader = (bl_reader){.options = o,
                            .events = &l->events,
                            .stop = &l->stop,
                            .pull = pull,
                            .start = start,
                            .context = l};
    if (!bl_profile_load(&profile, "ofdm", error) ||
        !(l->reader.radio = bl_options_open_radio(o, &profile, false, &l->files, error)))
        return false;
    l->info = bl_radio_get_info(l->reader.radio);
    if (o->array &&
        !bl_geometry_check_channels(&l->array.array.geometry, l->info->n_channels, error))
        return false;
    if (l->info->n_channels < 2)
        return bl_fail(error, "an array has at least two channels: give {{channels}}");
    for (int c = 0; c < l->info->n_channels; c++)
        l->channels[c] = BL_NEW(&l->arena, bl_cf32, BL_SPATIAL_SAMPLES);
    return bl_arena_check(&l->arena, error) && bl_output_open(&l->events, o->events, error) &&
           bl_options_check_files(o, BL_OUT_FILE, &l->files, error);
}

void bl_listener_end(bl_listener *l, json_t *fields)
{
    if (!l->reader.node.started)
        return;
    json_object_update_new(fields, bl_reader_summary(&l->reader));
    bl_report_samples(l->options, l->reader.radio, l->n_samples, l->n_lost, fields);
    if (l->observer.end)
        l->observer.end(l->observer.context, NULL, 0);
    bl_event_write(&l->events, "summary", json_incref(fields));
}

bool bl_listener_close(bl_listener *l, bl_error *error)
{
    bl_failure first = {0};
    if (!bl_output_close(&l->events, NULL))
        first = bl_last_failure();
    if (!bl_radio_close(l->reader.radio, NULL) && !first.code)
        first = bl_last_failure();
    bl_array_setup_close(&l->array);
    bl_arena_free(&l->arena);
    return !first.code || bl_fail_again(error, &first);
}
