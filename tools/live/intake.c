#include "live/intake.h"

#include "core/numeric.h"
#include "core/thread.h"
#include "radio/driver.h"

static bool start_once(intake *in)
{
    if (!atomic_load(&in->started) && in->start(in->context, &in->error))
        atomic_store(&in->started, true);
    return atomic_load(&in->started);
}

static void *read_radio(void *argument)
{
    intake *in = argument;
    const cli_options *o = in->options;
    const bl_radio_info *info = bl_radio_get_info(in->radio);
    cli_apply_duration(o, in->radio);
    const size_t block_samples = o->block_samples ? (size_t)o->block_samples : SIZE_MAX;
    in->real_time = info->timed && bl_thread_go_real_time();
    bl_radio_block block = {0};
    in->ok = true;
    while (in->ok && !block.ended && !(in->stop && atomic_load(in->stop))) {
        if (cli_interrupted())
            bl_radio_end_at(in->radio, 0);
        /* No frame can come out of one sample, so none comes before the outputs have started. */
        const size_t n_wanted = atomic_load(&in->started) ? block_samples : 1;
        in->ok = in->pull(in->context, n_wanted, &block, &in->error) &&
                 (!block.n_samples || start_once(in));
    }
    in->ended = block.ended && !bl_radio_was_ended(in->radio);
    return NULL;
}

/* This thread does the writing, so that the radio's never waits for a disk or a terminal. */
static void read_in_thread(intake *in)
{
    pthread_t thread;
    if ((bl_radio_get_info(in->radio)->live && !start_once(in)) ||
        !bl_thread_start(&thread, "radio", read_radio, in, &in->error))
        return;
    for (;;) {
        const struct timespec until = bl_deadline_in(50);
        if (pthread_timedjoin_np(thread, NULL, &until) == 0)
            return;
        if (atomic_load(&in->started))
            report_radio_events(in->options, in->radio, in->events);
    }
}

bool intake_run(intake *in, bl_error *error)
{
    if (bl_radio_get_info(in->radio)->timed)
        read_in_thread(in);
    else
        read_radio(in);
    if (in->ok && !atomic_load(&in->started))
        in->ok = bl_fail(&in->error, "%s before the first sample",
                         cli_interrupted() ? "interrupted" : "the input ended");
    in->recorded = in->recorder != NULL;
    in->ok = bl_recorder_close(in->recorder, &in->recording, in->ok ? &in->error : NULL) && in->ok;
    in->recorder = NULL;
    return in->ok || bl_fail(error, "%s", in->error.message);
}

json_t *intake_summary(intake *in)
{
    const bl_recorder_stats *r = &in->recording;
    json_t *fields = json_pack("{s:b}", "failed", !in->ok);
    report_end(in->options, in->radio, in->events, in->real_time, fields);
    if (!in->recorded)
        return fields;
    cli_note(in->options, "Recorded %ju samples, with %ju gap(s).", (uintmax_t)r->n_samples,
             (uintmax_t)r->n_gaps);
    if (r->n_dropped)
        cli_warn("the disk fell behind: %ju samples were left out of the recording",
                 (uintmax_t)r->n_dropped);
    json_object_update_new(fields, json_pack("{s:I, s:I, s:I}", "recorded_samples",
                                             (json_int_t)r->n_samples, "recording_dropped_samples",
                                             (json_int_t)r->n_dropped, "recording_gaps",
                                             (json_int_t)r->n_gaps));
    return fields;
}
