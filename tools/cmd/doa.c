#include "api/direction_finder.h"
#include "monitor/observer.h"

static void see_scene(void *context, const bl_cf64 *covariance)
{
    monitor_see_scene(context, covariance);
}

static void see_bearing(void *context, const bl_doa_bearing *b)
{
    monitor_see_bearing(context, &(bl_status_track){.time_s = b->time_s,
                                                    .degrees = b->degrees,
                                                    .level_dbfs = b->level_dbfs,
                                                    .confidence = b->confidence,
                                                    .offset_hz = b->offset_hz,
                                                    .bandwidth_hz = b->bandwidth_hz,
                                                    .track = b->track});
}

static monitor *watch(bl_doa *doa, bl_error *error)
{
    bl_listener *l = &doa->listener;
    const monitor_subject subject = {.options = l->options,
                                     .command = "doa",
                                     .radio = l->reader.radio,
                                     .array = &l->array.array};
    monitor *m = monitor_open(&subject, error);
    l->observer = monitor_observer(m);
    doa->see_scene = see_scene;
    return m;
}

static int run(const bl_options *options, bl_error *error)
{
    bl_doa *doa = bl_doa_open(options, error);
    monitor *m = doa ? watch(doa, error) : NULL;
    const bool ok = m && bl_doa_run(doa, see_bearing, m, error), found = ok && doa->n_signals;
    monitor_close(m);
    if (!bl_doa_close(doa, ok ? error : NULL) || !ok)
        return EXIT_ERROR;
    return found ? EXIT_DONE : EXIT_NO_RESULT;
}

const cli_command cli_doa = {
    .name = "doa",
    .operands = "[RECORDING] ",
    .summary = "Find the directions that signals come from",
    .options = BL_DOA_KEYS "monitor",
    .max_operands = 1,
    .run = run,
};
