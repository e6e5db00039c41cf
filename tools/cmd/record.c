#include "live/intake.h"

#include "core/arena.h"
#include "core/numeric.h"

enum { BLOCK_SAMPLES = 8192 };

typedef struct {
    bl_arena arena;
    intake intake;
    bl_output events;
    bl_cf32 *channels[BL_MAX_ANTENNAS];
    uint64_t n_lost;
} recording;

static bool pull(void *context, size_t max_samples, bl_radio_block *block, bl_error *error)
{
    recording *s = context;
    const bool ok = bl_radio_read(s->intake.radio, s->channels, BL_MIN(max_samples, BLOCK_SAMPLES),
                                  block, error);
    s->n_lost += block->n_lost;
    return ok;
}

static bool start(void *context, bl_error *error)
{
    recording *s = context;
    report_start(s->intake.options, s->intake.radio, &s->events, "record", NULL);
    return bl_output_flush(&s->events, error);
}

static bool set_up(recording *s, const cli_options *o, bl_error *error)
{
    const char *path = o->out ? o->out : o->operands.n_items ? o->operands.items[0] : NULL;
    if (!path || (o->out && o->operands.n_items))
        return bl_fail(error, "name the recording once, as in --out capture.sigmf-meta");
    cli_options radio_options = *o;
    radio_options.operands.n_items = 0;
    bl_file_set files = {0};
    bl_profile profile;
    s->intake =
        (intake){.options = o, .events = &s->events, .pull = pull, .start = start, .context = s};
    if (!bl_profile_load(&profile, "ofdm", error) ||
        !(s->intake.radio = cli_open_radio(&radio_options, &profile, false, &files, error)))
        return false;
    for (int c = 0; c < bl_radio_get_info(s->intake.radio)->n_channels; c++)
        s->channels[c] = BL_NEW(&s->arena, bl_cf32, BLOCK_SAMPLES);
    return bl_arena_check(&s->arena, error) &&
           (s->intake.recorder =
                bl_recorder_open(s->intake.radio, path, o->radio.format, &files, error)) &&
           cli_open_output(&s->events, o->events, &files, error) &&
           bl_file_set_check(&files, error);
}

static int run(const cli_options *options, bl_error *error)
{
    recording s = {0};
    bool ok = set_up(&s, options, error) && intake_run(&s.intake, error);
    if (atomic_load(&s.intake.node.started)) {
        const json_int_t n_lost = device_samples(s.intake.radio, s.n_lost);
        json_t *fields = intake_summary(&s.intake);
        json_object_update_new(fields, json_pack("{s:I, s:I, s:b}", "samples",
                                                 (json_int_t)s.intake.recording.n_samples,
                                                 "dropped_samples",
                                                 n_lost + (json_int_t)s.intake.recording.n_dropped,
                                                 "interrupted", cli_interrupted()));
        bl_event_write(&s.events, "summary", fields);
    }
    bl_recorder_close(s.intake.recorder, NULL, NULL);
    ok = bl_output_close(&s.events, ok ? error : NULL) && ok;
    ok = bl_radio_close(s.intake.radio, ok ? error : NULL) && ok;
    bl_arena_free(&s.arena);
    return ok ? EXIT_DONE : EXIT_ERROR;
}

const cli_command cli_record = {
    .name = "record",
    .operands = "[RECORDING] ",
    .summary = "Keep a radio's samples as SigMF",
    .options = CLI_RX_OPTIONS "format duration out events quiet",
    .max_operands = 1,
    .run = run,
};
