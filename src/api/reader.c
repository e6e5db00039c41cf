#include "api/reader.h"

static bool start(void *context, bl_error *error)
{
    const bl_reader *in = context;
    return in->start(in->context, error);
}

static void report(void *context)
{
    const bl_reader *in = context;
    bl_report_radio_events(in->options, in->radio, in->events);
}

bool bl_reader_run(bl_reader *in, bl_error *error)
{
    const bool timed = bl_radio_get_info(in->radio)->timed;
    in->node = (bl_node){.radio = in->radio,
                         .block_samples = (size_t)in->options->block_samples,
                         .hand_over = in->hand_over,
                         .stop = in->stop,
                         .pull = in->pull,
                         .pull_context = in->context,
                         .start = start,
                         .report = timed ? report : NULL,
                         .context = in};
    bl_options_apply_duration(in->options, in->radio);
    in->ok = bl_node_run(&in->node, error);
    in->recorded = in->recorder != NULL;
    in->ok = bl_recorder_close(in->recorder, &in->recording, in->ok ? error : NULL) && in->ok;
    in->recorder = NULL;
    return in->ok;
}

json_t *bl_reader_summary(bl_reader *in)
{
    const bl_recorder_stats *r = &in->recording;
    json_t *fields = json_pack("{s:b}", "failed", !in->ok);
    bl_report_end(in->options, in->radio, in->events, fields);
    if (!in->recorded)
        return fields;
    bl_note(in->options, "Recorded %ju samples, with %ju gap(s).", (uintmax_t)r->n_samples,
            (uintmax_t)r->n_gaps);
    if (r->n_dropped)
        bl_warn(in->options, "the disk fell behind: %ju samples were left out of the recording",
                (uintmax_t)r->n_dropped);
    json_object_update_new(fields, json_pack("{s:I, s:I, s:I}", "recorded_samples",
                                             (json_int_t)r->n_samples, "recording_dropped_samples",
                                             (json_int_t)r->n_dropped, "recording_gaps",
                                             (json_int_t)r->n_gaps));
    return fields;
}
