#include "common/air_service.h"

#include "api/file_list.h"
#include "core/shipped.h"
#include "output/events.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

bool air_service_load(air_service *s, const bl_options *options, bl_error *error)
{
    /* The seed decides what the nodes draw, so it goes in before they do. */
    bl_text_list overrides = options->settings;
    char seed[48];
    snprintf(seed, sizeof seed, "seed=%ju", (uintmax_t)options->seed);
    if (options->seed != BL_NO_SEED && overrides.n_items < BL_COUNT(overrides.items))
        overrides.items[overrides.n_items++] = seed;
    s->path = bl_shipped_scenario(options->operands.items[0], BL_SHIPPED_AIR, s->shipped, error);
    if (!s->path)
        return false;
    bl_file_set_add(&s->files, s->path, false);
    if (!bl_air_scenario_load(&s->scenario, s->path, &overrides, error))
        return false;
    s->scenario.paced |= options->paced;
    if (options->duration_s)
        s->scenario.duration_s = options->duration_s;
    return true;
}

/* Only once the name is ours. A scenario that came through a pipe has no file to protect. */
static bool link_scenario(air_service *s, const char *path, const char *name, bl_error *error)
{
    char target[PATH_MAX];
    if (!bl_air_scenario_link(name, s->link))
        return true;
    unlink(s->link);
    return !realpath(path, target) || symlink(target, s->link) == 0 ||
           bl_fail(error, "cannot make %s: %s", s->link, strerror(errno));
}

bool air_service_open(air_service *s, const bl_options *options, const char *name,
                      bl_air_notice *notice, void *context, bl_error *error)
{
    return bl_output_open(&s->events, options->events, error) &&
           bl_options_check_files(options, BL_OUT_FILE, &s->files, error) &&
           (s->server = bl_air_server_create(&s->scenario, notice, context, error)) &&
           bl_air_server_listen(s->server, name, error) && link_scenario(s, s->path, name, error);
}

bool air_service_close(air_service *s, bl_error *error)
{
    if (*s->link)
        unlink(s->link);
    bl_air_server_destroy(s->server);
    bl_air_scenario_free(&s->scenario);
    return bl_output_close(&s->events, error);
}

typedef struct {
    const bl_options *options;
    air_service service;
} host;

static void note_missing(const host *h)
{
    const bl_air_scheduler *scheduler = bl_air_server_scheduler(h->service.server);
    const bl_air_scenario *scenario = scheduler->scenario;
    char names[200] = "";
    for (int i = 0; i < scenario->n_nodes; i++)
        if (bl_air_scheduler_awaits(scheduler, i))
            bl_text_append(names, sizeof names, "%s%s", *names ? ", " : "",
                           scenario->nodes[i].name);
    if (*names)
        bl_note(h->options, "Time starts once these have joined: %s.", names);
}

static void on_notice(void *context, int node, bool joined, double time_s)
{
    host *h = context;
    const char *name = h->service.scenario.nodes[node].name;
    bl_note(h->options, "%s %s at %.6f s.", name, joined ? "joined" : "left", time_s);
    bl_event_write(&h->service.events, joined ? "join" : "leave",
                   json_pack("{s:s, s:o}", "node", name, "time_s", bl_json_number(time_s, 9)));
    if (joined)
        note_missing(h);
}

static void serve(host *h, const char *name)
{
    const bl_air_scheduler *scheduler = bl_air_server_scheduler(h->service.server);
    bl_event_start(&h->service.events, "air", json_pack("{s:s}", "name", name));
    bl_note(h->options, "The air is open: join it with --radio air:%s/NODE.", name);
    note_missing(h);
    while (!cli_interrupted())
        if (!bl_air_server_step(h->service.server) && bl_air_scheduler_has_ended(scheduler))
            break;
    bl_event_write(&h->service.events, "summary",
                   json_pack("{s:o, s:b}", "time_s", bl_json_number(scheduler->time_s, 9),
                             "interrupted", cli_interrupted()));
}

static int run(const bl_options *options, bl_error *error)
{
    const char *name = options->name ? options->name : "default";
    host h = {.options = options};
    bool ok = air_service_load(&h.service, options, error) &&
              air_service_open(&h.service, options, name, on_notice, &h, error);
    if (ok)
        serve(&h, name);
    ok = air_service_close(&h.service, ok ? error : NULL) && ok;
    return ok ? EXIT_DONE : EXIT_ERROR;
}

const cli_command cli_air = {
    .name = "air",
    .operands = "SCENARIO.ini ",
    .summary = "Serve a simulated medium that other processes join as radios",
    .options = "name paced duration set seed events quiet",
    .min_operands = 1,
    .max_operands = 1,
    .run = run,
};
