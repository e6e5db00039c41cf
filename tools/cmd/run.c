/* Serves a scenario's air, and runs each node's command in a process of its own. */
#include "common/air_service.h"
#include "common/verdict.h"
#include "monitor/server.h"
#include "monitor/status_line.h"

#include "api/file_list.h"
#include "core/thread.h"
#include "output/events.h"

#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

enum { MAX_WORDS = 256 };

typedef struct {
    const cli_command *command;
    bl_options options;
    FILE *events;
    pid_t pid;
    int status;
} node_process;

typedef struct {
    const bl_options *options;
    air_service service;
    char name[32];
    node_process *nodes;
    int n_running;
    status_server *status_server; /* or NULL */
    bool line_is_free;            /* the terminal's, which the first receiving node gets */
} runner;

/* Words part at spaces, outside quotes. No shell sees them. {name} and {number} are the node's. */
static char *next_word(const char **text, const bl_air_node *node, bl_arena *arena)
{
    const char *c = *text + strspn(*text, " \t"), *digits = node->name + strlen(node->name);
    while (digits > node->name && strchr("0123456789", digits[-1]))
        digits--;
    const size_t size = strlen(c) * BL_NODE_NAME_BYTES / strlen("{name}") + 1;
    char *word = *c ? BL_NEW(arena, char, size) : NULL;
    for (char quote = 0; word && *c && (quote || !strchr(" \t", *c)); c++) {
        const bool is_name = !strncmp(c, "{name}", 6), is_number = !strncmp(c, "{number}", 8);
        if (is_name || is_number) {
            bl_text_append(word, size, "%s", is_name ? node->name : *digits ? digits : "0");
            c = strchr(c, '}');
        } else if (quote ? *c == quote : *c == '"' || *c == '\'') {
            quote = quote ? '\0' : *c;
        } else {
            bl_text_append(word, size, "%c", *c);
        }
    }
    *text = c;
    return word;
}

static bool takes(const cli_command *command, const char *option)
{
    return strstr(command->options, option) != NULL;
}

static bl_out_kind out_kind(const cli_command *command)
{
    return command == &cli_rx                               ? BL_OUT_BY_USER
           : command == &cli_record                         ? BL_OUT_RECORDING
           : command == &cli_base || command == &cli_mobile ? BL_OUT_BY_MOBILE
                                                            : BL_OUT_FILE;
}

static bool closes_quotes(const char *text)
{
    for (; (text = strpbrk(text, "\"'")); text++)
        if (!(text = strchr(text + 1, *text)))
            return false;
    return true;
}

static bool prepare_node(runner *r, int index, bl_error *error)
{
    bl_air_scenario *scenario = &r->service.scenario;
    const bl_air_node *node = &scenario->nodes[index];
    node_process *p = &r->nodes[index];
    char *words[MAX_WORDS] = {0};
    const char *rest = scenario->commands[index];
    if (!closes_quotes(rest))
        return bl_fail(error, "a quote is not closed");
    for (int i = 0; (words[i] = next_word(&rest, node, &scenario->arena)); i++)
        if (i == MAX_WORDS - 1)
            return bl_fail(error, "more than %d words", MAX_WORDS - 1);
    if (!bl_arena_check(&scenario->arena, error) ||
        !(p->command = cli_find_command(words[0] ? words[0] : "", error)))
        return false;
    bl_options *o = &p->options;
    if (!takes(p->command, "radio "))
        return bl_fail(error, "%s uses no radio, so it cannot be a node", p->command->name);
    if (!cli_parse(p->command, words + 1, o, error))
        return false;
    if (o->address || o->events || (o->operands.n_items && p->command != &cli_play))
        return bl_fail(error, "run supplies the radio and --events: take them out");
    o->address = bl_arena_printf(&scenario->arena, "air:%s/%s", r->name, node->name);
    o->seed = o->seed == BL_NO_SEED && p->command != &cli_tx ? node->seed >> 11 : o->seed;
    o->quiet |= r->options->quiet;
    o->node = node->name;
    if (takes(p->command, "monitor")) {
        o->status_server = r->status_server;
        o->status_place = index;
        o->no_status_line = !r->line_is_free;
        r->line_is_free &= o->quiet || o->monitor;
    }
    o->run_files = &r->service.files;
    o->n_threads = o->n_threads ? o->n_threads : r->options->n_threads;
    for (int i = 0; takes(p->command, " set ") && i < scenario->profile.n_items; i++)
        o->settings.items[o->settings.n_items++] = scenario->profile.items[i];

    if (o->operands.n_items)
        bl_list_recording(o->operands.items[0], &scenario->arena, &r->service.files);
    bl_options_list_files(o, out_kind(p->command), &scenario->arena, &r->service.files);
    if ((r->options->events || p->command == &cli_base || p->command == &cli_mobile) &&
        !(p->events = bl_temporary_file()))
        return bl_fail(error, "cannot make a temporary file: %s", strerror(errno));
    if (p->events)
        o->events = bl_arena_printf(&scenario->arena, "/proc/self/fd/%d", fileno(p->events));
    return bl_arena_check(&scenario->arena, error);
}

static bool set_up(runner *r, bl_error *error)
{
    bl_air_scenario *scenario = &r->service.scenario;
    const char *path = r->options->operands.items[0];
    snprintf(r->name, sizeof r->name, "run-%d-%x", getpid(),
             (unsigned)(uint64_t)(bl_now_s() * 1e6));
    if (!air_service_load(&r->service, r->options, error))
        return false;
    r->nodes = BL_NEW(&scenario->arena, node_process, scenario->n_nodes);
    if (!bl_arena_check(&scenario->arena, error))
        return false;
    if (r->options->monitor && !(r->status_server = status_server_open(
                                     r->options->monitor, BL_MAX(scenario->n_nodes, 1), error)))
        return false;
    r->line_is_free = status_line_claim(r->options);
    bool any = false;
    for (int i = 0; i < scenario->n_nodes; i++) {
        bl_air_node *node = &scenario->nodes[i];
        any |= node->wait = *node->command;
        if (!*node->command && !node->is_interferer)
            cli_warn("[node %s] has no command, so it stays silent", node->name);
        if (*node->command && !prepare_node(r, i, error))
            return bl_fail_in(error, "%s [node %s] command", path, node->name);
    }
    if (!any)
        return bl_fail(error, "no node in %s has a command", path);
    if (!air_service_open(&r->service, r->options, r->name, NULL, NULL, error))
        return false;
    bl_air_server_scheduler(r->service.server)->end_when_quiet = true;
    return true;
}

static bool launch(runner *r, int index)
{
    node_process *p = &r->nodes[index];
    fflush(NULL);
    p->pid = fork();
    if (p->pid == 0) {
        bl_error error = {0};
        prctl(PR_SET_PDEATHSIG, SIGTERM);
        cli_set_speaker(r->service.scenario.nodes[index].name);
        cli_limit_shutdown(&p->options);
        const int status = p->command->run(&p->options, &error);
        if (status == EXIT_ERROR && !cli_interrupted())
            cli_warn("%s", error.message);
        fflush(NULL);
        _exit(status);
    }
    r->n_running += p->pid > 0;
    return p->pid > 0;
}

/* Returns the first node that failed, or -1. */
static int supervise(runner *r)
{
    const int n_nodes = r->service.scenario.n_nodes;
    int failed = -1;
    for (int i = 0; i < n_nodes && failed < 0; i++)
        if (r->nodes[i].command && !launch(r, i))
            failed = i;
    bl_error error = {0};
    if (r->status_server && !status_server_serve(r->status_server, &error))
        cli_warn("%s", error.message);
    for (bool stopping = false; r->n_running;) {
        bl_air_server_step(r->service.server);
        int status = 0;
        const pid_t ended = waitpid(-1, &status, WNOHANG);
        for (int i = 0; ended > 0 && i < n_nodes; i++) {
            if (r->nodes[i].pid != ended)
                continue;
            r->nodes[i].pid = 0;
            if (WIFSIGNALED(status) && !stopping)
                cli_warn("node %s was killed: %s", r->service.scenario.nodes[i].name,
                         strsignal(WTERMSIG(status)));
            r->nodes[i].status =
                WIFEXITED(status) ? BL_MIN(WEXITSTATUS(status), EXIT_ERROR) : EXIT_ERROR;
            r->n_running--;
            failed = failed < 0 && !stopping && r->nodes[i].status == EXIT_ERROR ? i : failed;
        }
        if (stopping || (failed < 0 && !cli_interrupted()))
            continue;
        stopping = true;
        for (int i = 0; i < n_nodes; i++)
            if (r->nodes[i].pid > 0)
                kill(r->nodes[i].pid, SIGTERM);
    }
    return failed;
}

/* Copies one of a node's events, and adds a receiver's counts to the totals. */
static void pass_on(runner *r, int index, json_t *event, json_t *totals)
{
    const char *kind = json_string_value(json_object_get(event, "event")), *key = NULL;
    if (!kind || !r->service.events.file)
        return;
    const bool is_summary = !strcmp(kind, "summary");
    json_t *total = NULL;
    json_object_foreach(is_summary && json_object_get(event, "frames_ok") ? totals : NULL, key,
                        total)
        json_integer_set(total, json_integer_value(total) +
                                    json_integer_value(json_object_get(event, key)));
    json_t *fields = json_pack("{s:s}", "node", r->service.scenario.nodes[index].name);
    json_object_update(fields, event);
    json_object_del(fields, "event");
    bl_event_write(&r->service.events,
                   is_summary              ? "node-summary"
                   : strcmp(kind, "start") ? kind
                                           : "node-start",
                   fields);
}

/* The first pass has no totals. */
static void read_events(runner *r, verdict *judge, json_t *totals)
{
    char *line = NULL;
    size_t size = 0;
    for (int i = 0; i < r->service.scenario.n_nodes; i++) {
        FILE *file = r->nodes[i].events;
        if (file)
            rewind(file);
        while (file && getline(&line, &size, file) > 0) {
            json_t *event = json_loads(line, 0, NULL);
            verdict_see(judge, i, event, !totals);
            if (totals)
                pass_on(r, i, event, totals);
            json_decref(event);
        }
    }
    free(line);
}

static int conclude(runner *r)
{
    const bl_air_scenario *scenario = &r->service.scenario;
    json_t *totals = json_pack("{s:i, s:i, s:i, s:i, s:i}", "frames_ok", 0, "frames_bad", 0,
                               "packets_missing", 0, "samples", 0, "dropped_samples", 0);
    int status = EXIT_DONE;
    bl_event_start(&r->service.events, "run",
                   json_pack("{s:I}", "seed", (json_int_t)scenario->seed));
    verdict judge;
    verdict_init(&judge, scenario, bl_air_server_scheduler(r->service.server)->medium);
    read_events(r, &judge, NULL);
    read_events(r, &judge, totals);
    verdict_give(&judge, r->options, &r->service.events, totals);
    for (int i = 0; i < scenario->n_nodes; i++)
        status = r->nodes[i].status == EXIT_DONE ? status : EXIT_NO_RESULT;
    json_object_update_new(totals, json_pack("{s:b, s:b}", "passed", status == EXIT_DONE,
                                             "interrupted", cli_interrupted()));
    bl_event_write(&r->service.events, "summary", totals);
    return status;
}

static int run(const bl_options *options, bl_error *error)
{
    runner r = {.options = options};
    int status = EXIT_ERROR;
    if (set_up(&r, error)) {
        const int failed = supervise(&r);
        if (failed < 0)
            status = conclude(&r);
        else
            bl_error_set(error, "node %s failed", r.service.scenario.nodes[failed].name);
    }
    for (int i = 0; r.nodes && i < r.service.scenario.n_nodes; i++) {
        bl_arena_free(&r.nodes[i].options.arena);
        if (r.nodes[i].events)
            fclose(r.nodes[i].events);
    }
    status_server_close(r.status_server);
    return air_service_close(&r.service, status == EXIT_ERROR ? NULL : error) ? status : EXIT_ERROR;
}

const cli_command cli_run = {
    .name = "run",
    .operands = "SCENARIO.ini ",
    .summary = "Run every node of a scenario over the virtual air",
    .options = "paced duration set seed threads events monitor quiet",
    .min_operands = 1,
    .max_operands = 1,
    .run = run,
};
