#include "output/annotations.h"

#include "core/error.h"
#include "core/numeric.h"
#include "core/text.h"
#include "output/events.h"
#include "radio/file/collections.h"
#include "radio/sample_format.h"
#include "radio/sigmf.h"
#include "waveform/waveform.h"

#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

static const char generator[] = "beamloop rx", suffix[] = ".sigmf-meta";

bool bl_annotations_open(bl_annotations *a, bl_error *error)
{
    if (!a->path && !a->source)
        return bl_fail(error, "only one plain SigMF recording can be annotated in place");
    if (a->path &&
        strcmp(a->path + strlen(a->path) - BL_MIN(strlen(a->path), strlen(suffix)), suffix) != 0)
        return bl_fail(error, "%s must end in %s", a->path, suffix);
    if (!bl_output_open(&a->reserved, a->path, error))
        return false;
    a->path = a->path ? a->path : a->source;
    if (!bl_check_replaceable(a->path, error) || !bl_collections_allow_change(a->path, error))
        return false;
    a->frames = json_array();
    return a->frames || bl_fail_as(MEMORY, error, "out of memory");
}

void bl_annotations_add(bl_annotations *a, const bl_frame *frame)
{
    const bl_packet *p = &frame->packet;
    char label[64], comment[128];
    if (!a->frames)
        return;
    a->has_frames |= frame->status == BL_FRAME_OK || a->profile->waveform != BL_WAVEFORM_WIFI;
    if (json_array_size(a->frames) == BL_MAX_ANNOTATIONS) {
        a->n_left_out++;
        return;
    }
    snprintf(label, sizeof label, "%s %s", bl_profile_name(a->profile),
             bl_frame_status_names[frame->status]);
    snprintf(comment, sizeof comment, "%zu bytes, %s, offset %.0f Hz", p->n_bytes,
             bl_mcs_name(p->mcs), frame->cfo_hz);
    if (isfinite(frame->sinr_db))
        bl_text_append(comment, sizeof comment, ", SINR %.1f dB", frame->sinr_db);
    if (a->profile->waveform != BL_WAVEFORM_WIFI)
        bl_text_append(comment, sizeof comment, ", user %d, packet %ju", p->user,
                       (uintmax_t)p->sequence);
    json_array_append_new(a->frames,
                          json_pack("{s:I, s:I, s:s, s:s, s:s}", "core:sample_start",
                                    (json_int_t)frame->sample, "core:sample_count",
                                    (json_int_t)frame->n_samples, "core:label", label,
                                    "core:comment", comment, "core:generator", generator));
}

static json_int_t integer(const json_t *object, const char *key)
{
    return (json_int_t)BL_CLAMP(json_number_value(json_object_get(object, key)), 0, 0x1p60);
}

static json_t *new_metadata(const bl_annotations *a)
{
    const bl_radio_info *info = a->info;
    json_t *rate = a->rate_is_guess ? NULL : json_real(info->rate_hz);
    json_t *capture = json_pack("{s:i}", "core:sample_start", 0);
    if (info->freq_hz)
        json_object_set_new(capture, "core:frequency", json_real(info->freq_hz));
    return json_pack("{s:{s:s, s:s, s:o*, s:i}, s:[o]}", "global", "core:version", "1.2.0",
                     "core:datatype", bl_format_sigmf_names[info->format], "core:sample_rate", rate,
                     "core:num_channels", info->n_channels, "captures", capture);
}

/*
 * Frames count the samples that were lost in gaps, and annotations only those in the file. A frame
 * that starts in a gap of the recording has no place in it.
 */
static json_t *place_frames(const json_t *frames, const json_t *root)
{
    json_t *placed = json_array();
    const json_t *captures = json_object_get(root, "captures");
    const json_int_t offset = integer(json_object_get(root, "global"), "core:offset");
    json_int_t n_lost = 0;
    size_t next = 1, i = 0;
    json_t *frame = NULL;
    json_array_foreach(frames, i, frame)
    {
        const json_int_t sample = integer(frame, "core:sample_start") + offset;
        bool in_gap = false;
        for (; next < json_array_size(captures); next++) {
            const json_t *now = json_array_get(captures, next),
                         *before = json_array_get(captures, next - 1);
            const json_int_t start = integer(now, "core:sample_start");
            const json_int_t jump =
                integer(now, "core:global_index") - start -
                (json_object_get(before, "core:global_index")
                     ? integer(before, "core:global_index") - integer(before, "core:sample_start")
                     : n_lost);
            if (sample < start + n_lost + BL_MAX(jump, 0)) {
                in_gap = sample >= start + n_lost;
                break;
            }
            n_lost += BL_MAX(jump, 0);
        }
        json_object_set_new(frame, "core:sample_start", json_integer(sample - n_lost));
        if (!in_gap)
            json_array_append(placed, frame);
    }
    return placed;
}

/* Both are in order of their starts, as SigMF requires. */
static json_t *merge(json_t *frames, const json_t *old)
{
    json_t *all = json_array(), *kept = NULL;
    size_t next = 0, i = 0;
    json_array_foreach(old, i, kept)
    {
        const char *by = json_string_value(json_object_get(kept, "core:generator"));
        while (next < json_array_size(frames) &&
               integer(json_array_get(frames, next), "core:sample_start") <
                   integer(kept, "core:sample_start"))
            json_array_append(all, json_array_get(frames, next++));
        if (!by || strcmp(by, generator) != 0)
            json_array_append(all, kept);
    }
    while (next < json_array_size(frames))
        json_array_append(all, json_array_get(frames, next++));
    return all;
}

/* SigMF names a dataset only within the metadata's own folder. */
static void point_at_dataset(bl_annotations *a, json_t *global)
{
    const char *name = a->dataset ? basename(a->dataset) : "";
    char beside[2 * PATH_MAX];
    struct stat wanted, found;
    snprintf(beside, sizeof beside, "%.*s%s", (int)(basename(a->path) - a->path), a->path, name);
    json_object_del(global, "core:dataset");
    a->metadata_only = !a->dataset || stat(a->dataset, &wanted) || stat(beside, &found) ||
                       wanted.st_ino != found.st_ino || wanted.st_dev != found.st_dev ||
                       json_object_set_new(global, "core:dataset", json_string(name));
    if (a->metadata_only)
        json_object_set_new(global, "core:metadata_only", json_true());
}

/* Gives up first the layout and then the last frames, until we could read the text again. */
static char *dump_to_fit(bl_annotations *a, json_t *root, bl_error *error)
{
    json_t *old = json_incref(json_object_get(root, "annotations"));
    json_t *frames = place_frames(a->frames, root);
    char *text = NULL;
    for (size_t layout = JSON_INDENT(2);; layout = JSON_COMPACT) {
        json_object_set_new(root, "annotations", merge(frames, old));
        if (!(text = json_dumps(root, layout))) {
            bl_error_raise(BL_ERROR_MEMORY, error, "out of memory");
            break;
        }
        size_t n_bytes = strlen(text) + 2, n_frames = json_array_size(frames);
        if (n_bytes <= BL_MAX_SIGMF_META_BYTES)
            break;
        free(text);
        text = NULL;
        if (layout != JSON_COMPACT)
            continue;
        if (!n_frames) {
            bl_error_raise(BL_ERROR_IO, error, "%s would pass the limit of %d MiB for metadata",
                           a->path, BL_MAX_SIGMF_META_BYTES >> 20);
            break;
        }
        for (; n_frames && n_bytes > BL_MAX_SIGMF_META_BYTES; a->n_left_out++) {
            n_bytes -= json_dumpb(json_array_get(frames, --n_frames), NULL, 0, layout) + 1;
            json_array_remove(frames, n_frames);
        }
    }
    json_decref(frames);
    json_decref(old);
    return text;
}

static bool write_file(bl_annotations *a, bl_error *error)
{
    /* Saved, a wrong guess would overrule every later option. */
    a->is_withheld = a->format_is_guess && !a->has_frames;
    if (a->is_withheld)
        return true;
    json_t *root = a->source ? bl_sigmf_load(a->source, error) : new_metadata(a);
    if (!root)
        return false;
    if (a->path != a->source)
        point_at_dataset(a, json_object_get(root, "global"));
    char *text = dump_to_fit(a, root, error);
    const bool ok = text && bl_replace_file(a->path, text, error);
    free(text);
    json_decref(root);
    return ok;
}

bool bl_annotations_close(bl_annotations *a, bool write, bl_error *error)
{
    const bool ok =
        bl_output_close(&a->reserved, error) && (!a->frames || !write || write_file(a, error));
    json_decref(a->frames);
    a->frames = NULL;
    return ok;
}
