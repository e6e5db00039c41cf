#include "api/file_list.h"
#include "api/reader.h"
#include "common/cli.h"

#include "core/arena.h"
#include "core/numeric.h"

enum { BLOCK_SAMPLES = 8192 };

typedef struct {
    bl_arena arena;
    bl_reader reader;
    bl_output events;
    bl_cf32 *channels[BL_MAX_ANTENNAS];
    uint64_t n_lost;
} recording;

static bool pull(void *context, size_t max_samples, bl_radio_block *block, bl_error *error)
{
    recording *s = context;
    const bool ok = bl_radio_read(s->reader.radio, s->channels, BL_MIN(max_samples, BLOCK_SAMPLES),
                                  block, error);
    s->n_lost += block->n_lost;
    return ok;
}

/* The recorder has a thread of its own for the disk. */
static bool hand_over(void *context)
{
    (void)context;
    return true;
}

static bool start(void *context, bl_error *error)
{
    recording *s = context;
    bl_report_start(s->reader.options, s->reader.radio, &s->events, "record", NULL);
    return bl_output_flush(&s->events, error);
}

static bool set_up(recording *s, const bl_options *o, bl_error *error)
{
    const char *path = o->out ? o->out : o->operands.n_items ? o->operands.items[0] : NULL;
    if (!path || (o->out && o->operands.n_items))
        return bl_fail(error, "name the recording once, as in --out capture.sigmf-meta");
    bl_options own = *o;
    own.out = path;
    own.operands.n_items = 0;
    bl_file_set files = {0};
    bl_profile profile;
    s->reader = (bl_reader){.options = o,
                            .events = &s->events,
                            .pull = pull,
                            .hand_over = hand_over,
                            .start = start,
                            .context = s};
    if (!bl_profile_load(&profile, "ofdm", error) ||
        !(s->reader.radio = bl_options_open_radio(&own, &profile, false, &files, error)))
        return false;
    for (int c = 0; c < bl_radio_get_info(s->reader.radio)->n_channels; c++)
        s->channels[c] = BL_NEW(&s->arena, bl_cf32, BLOCK_SAMPLES);
    return bl_arena_check(&s->arena, error) &&
           (s->reader.recorder = bl_recorder_open(s->reader.radio, path, o->radio.format, error)) &&
           bl_output_open(&s->events, o->events, error) &&
           bl_options_check_files(&own, BL_OUT_RECORDING, &files, error);
}

static int run(const bl_options *options, bl_error *error)
{
    recording s = {0};
    bool ok = set_up(&s, options, error) && bl_reader_run(&s.reader, error);
    if (s.reader.node.started) {
        const json_int_t n_lost = bl_device_samples(s.reader.radio, s.n_lost);
        json_t *fields = bl_reader_summary(&s.reader);
        json_object_update_new(fields, json_pack("{s:I, s:I, s:b}", "samples",
                                                 (json_int_t)s.reader.recording.n_samples,
                                                 "dropped_samples",
                                                 n_lost + (json_int_t)s.reader.recording.n_dropped,
                                                 "interrupted", cli_interrupted()));
        bl_event_write(&s.events, "summary", fields);
    }
    bl_recorder_close(s.reader.recorder, NULL, NULL);
    ok = bl_output_close(&s.events, ok ? error : NULL) && ok;
    ok = bl_radio_close(s.reader.radio, ok ? error : NULL) && ok;
    bl_arena_free(&s.arena);
    return ok ? EXIT_DONE : EXIT_ERROR;
}

const cli_command cli_record = {
    .name = "record",
    .operands = "[RECORDING] ",
    .summary = "Keep a radio's samples as SigMF",
    .options = BL_RADIO_RX_KEYS "format duration out events quiet",
    .max_operands = 1,
    .run = run,
};
