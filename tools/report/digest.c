#include "report/digest.h"

#include "report/history.h"
#include "report/lines.h"
#include "report/series.h"

#include "air/scenario.h"
#include "output/events.h"

#include <stdlib.h>
#include <string.h>

enum { MAX_NODES = BL_MAX_NODES, MAX_USERS = 1024, MAX_POINTS = 10000 };
enum { MAX_PLOTTED_USERS = 128, N_SERIES = 3 };

static const struct {
    const char *event, *field, *name;
} series_kinds[N_SERIES] = {{"status", NULL, "statuses"},
                            {"link", "link", "links"},
                            {"allocation", "allocation", "allocations"}};

static const double max_time_s = 1e10;

typedef struct {
    json_t *kept;  /* its name, and its last start, status and summary */
    json_t *users; /* of a cell, by number */
    report_history *history, *user_histories[MAX_PLOTTED_USERS];
    report_series series[N_SERIES];
    double end_s;
} node_digest;

typedef struct {
    json_t *start, *summary, *points;
    node_digest nodes[MAX_NODES];
    int n_nodes;
    long cut_line; /* 0, or one that ends too early, which only the last may */
} digest;

static const char *text_of(const json_t *object, const char *key)
{
    const char *text = json_string_value(json_object_get(object, key));
    return text ? text : "";
}

static node_digest *find_node(digest *d, const char *name, bl_error *error)
{
    for (int i = d->n_nodes - 1; i >= 0; i--)
        if (!strcmp(text_of(d->nodes[i].kept, "name"), name))
            return &d->nodes[i];
    if (d->n_nodes == MAX_NODES) {
        bl_error_set(error, "more than the limit of %d nodes", MAX_NODES);
        return NULL;
    }
    node_digest *node = &d->nodes[d->n_nodes++];
    *node = (node_digest){.kept = json_pack("{s:s}", "name", name), .users = json_object()};
    /* Outside `run`, the file's start is the one node's. */
    if (!*name)
        json_object_set(node->kept, "start", d->start);
    return node;
}

static bool count_for_user(node_digest *node, json_t *frame, double time_s, bl_error *error)
{
    static const char *const latest[] = {"user",       "sinr_db", "power_db", "cfo_hz",
                                         "advance_us", "degrees", "mcs",      NULL};
    char key[32];
    snprintf(key, sizeof key, "%.9g", json_number_value(json_object_get(frame, "user")));
    if (!json_object_get(node->users, key))
        json_object_set_new(node->users, key,
                            json_pack("{s:i, s:i, s:i}", "frames_ok", 0, "frames_bad", 0, "place",
                                      (int)json_object_size(node->users)));
    json_t *user = json_object_get(node->users, key);
    const json_int_t place = json_integer_value(json_object_get(user, "place"));
    if (place < MAX_PLOTTED_USERS) {
        report_history **history = &node->user_histories[place];
        if (!*history && !(*history = report_history_create()))
            return bl_fail(error, "out of memory");
        report_history_add_frame(*history, time_s, frame);
    }
    const bool ok = json_is_true(json_object_get(frame, "ok"));
    json_t *count = json_object_get(user, ok ? "frames_ok" : "frames_bad");
    json_integer_set(count, json_integer_value(count) + 1);
    for (const char *const *field = latest; *field; field++) {
        json_t *value = json_object_get(frame, *field);
        if (value && !json_is_null(value))
            json_object_set(user, *field, value);
    }
    return json_object_size(node->users) <= MAX_USERS ||
           bl_fail(error, "more than the limit of %d users", MAX_USERS);
}

static bool add_to_history(node_digest *node, json_t *event, bool is_frame, bl_error *error)
{
    const json_t *time = json_object_get(event, "time_s"),
                 *sample = json_object_get(event, "sample");
    const double rate_hz =
        json_number_value(json_object_get(json_object_get(node->kept, "start"), "rate_hz"));
    if (!json_is_number(time) && !(json_is_number(sample) && rate_hz > 0))
        return bl_fail(error, "the event needs a time_s, or a sample and its start's rate_hz");
    const double time_s =
        json_is_number(time) ? json_number_value(time) : json_number_value(sample) / rate_hz;
    if (time_s > max_time_s)
        return bl_fail(error, "a time of %g s is beyond the limit of %g s", time_s, max_time_s);
    if (!node->history && !(node->history = report_history_create()))
        return bl_fail(error, "out of memory");
    /* A frame may begin just before a recording does. */
    (is_frame ? report_history_add_frame
              : report_history_add_bearing)(node->history, time_s > 0 ? time_s : 0, event);
    node->end_s = fmax(node->end_s, time_s);
    return !is_frame || !json_object_get(event, "advance_us") ||
           !json_is_number(json_object_get(event, "user")) ||
           count_for_user(node, event, fmax(time_s, 0), error);
}

static bool take_start(digest *d, json_t *event, bl_error *error)
{
    if (strcmp(text_of(event, "event"), "start") != 0)
        return bl_fail(error, "the first event must be 'start'; give the whole file");
    const double version = json_number_value(json_object_get(event, "version"));
    if (version > BL_EVENTS_VERSION)
        return bl_fail(error,
                       "the events are of format version %g, and this release reads version %d; "
                       "use a newer beamloop",
                       version, BL_EVENTS_VERSION);
    d->start = json_incref(event);
    return version >= 1 || bl_fail(error, "'start' has no valid version");
}

static bool take_point(digest *d, json_t *event, bl_error *error)
{
    if (!json_is_object(json_object_get(event, "at")))
        return bl_fail(error, "a point needs 'at'");
    if (json_array_size(d->points) == MAX_POINTS)
        return bl_fail(error, "more than the limit of %d points", MAX_POINTS);
    return json_array_append(d->points, event) == 0 || bl_fail(error, "out of memory");
}

/* A run that was killed has no summary to count them. */
static void count_missing(node_digest *node, const json_t *event)
{
    const double count = json_number_value(json_object_get(node->kept, "packets_missing")) +
                         json_number_value(json_object_get(event, "count"));
    json_object_set_new(node->kept, "packets_missing", json_real(count));
}

static bool take_event(digest *d, json_t *event, bl_error *error)
{
    const char *kind = text_of(event, "event");
    if (!*kind)
        return bl_fail(error, "no 'event' field; give the file that --events wrote");
    if (!d->start)
        return take_start(d, event, error);
    if (!strcmp(kind, "start"))
        return bl_fail(error, "a second run starts here; a report shows one");
    if (!strcmp(kind, "point"))
        return take_point(d, event, error);
    if (!strcmp(kind, "summary")) {
        json_decref(d->summary);
        d->summary = json_incref(event);
        return true;
    }
    const bool is_frame = !strcmp(kind, "frame") || !strcmp(kind, "downlink"),
               is_timed = is_frame || !strcmp(kind, "bearing");
    const char *slot = !strcmp(kind, "status")         ? "status"
                       : !strcmp(kind, "node-start")   ? "start"
                       : !strcmp(kind, "node-summary") ? "summary"
                                                       : NULL;
    const bool is_hole = !strcmp(kind, "missing");
    int series = 0;
    while (series < N_SERIES && strcmp(kind, series_kinds[series].event) != 0)
        series++;
    if (!is_timed && !slot && !is_hole && series == N_SERIES)
        return true;
    node_digest *node = find_node(d, text_of(event, "node"), error);
    if (node && slot)
        json_object_set(node->kept, slot, event);
    if (node && series < N_SERIES)
        report_series_add(&node->series[series], series_kinds[series].field, event);
    if (node && is_hole)
        count_missing(node, event);
    return node && (!is_timed || add_to_history(node, event, is_frame, error));
}

/* A copy through a shell or an editor gives a cut line an ending. */
static bool is_cut(const report_line *line, const json_error_t *problem)
{
    return !line->has_ending || json_error_code(problem) == json_error_premature_end_of_input ||
           ((size_t)problem->position >= line->n_bytes && line->text[line->n_bytes - 1] != '}');
}

static bool on_line(void *context, const report_line *line, long number, bl_error *error)
{
    digest *d = context;
    const size_t n_blanks = strspn(line->text, " \t");
    if (n_blanks == line->n_bytes)
        return true;
    if (d->cut_line)
        return bl_fail(error,
                       "line %ld: the event is cut short, or this is not a file from --events, "
                       "with one whole event on each line",
                       d->cut_line);
    json_error_t problem;
    json_t *event = json_loadb(line->text, line->n_bytes, 0, &problem);
    if (!event && line->text[n_blanks] == '{' && is_cut(line, &problem)) {
        d->cut_line = number;
        return true;
    }
    const bool ok =
        event ? take_event(d, event, error) : bl_fail(error, "not a JSON event: %s", problem.text);
    json_decref(event);
    return ok || bl_fail_in(error, "line %ld", number);
}

static json_t *node_json(const digest *d, const node_digest *node)
{
    json_t *users = json_array(), *user;
    const char *key;
    json_object_foreach(node->users, key, user)
    {
        const json_int_t place = json_integer_value(json_object_get(user, "place"));
        if (place < MAX_PLOTTED_USERS)
            json_object_set_new(user, "windows",
                                report_history_windows(node->user_histories[place], node->end_s));
        json_array_append(users, user);
    }
    for (int i = 0; i < N_SERIES; i++)
        if (node->series[i].statuses)
            json_object_set(node->kept, series_kinds[i].name, node->series[i].statuses);
    json_object_set_new(node->kept, "users", users);
    json_object_set_new(node->kept, "history", report_history_json(node->history));
    if (d->summary && !*text_of(node->kept, "name"))
        json_object_set(node->kept, "summary", d->summary);
    return node->kept;
}

static json_t *digest_json(digest *d, bl_error *error)
{
    if (!d->n_nodes)
        find_node(d, "", error);
    json_t *nodes = json_array();
    for (int i = 0; i < d->n_nodes; i++)
        json_array_append(nodes, node_json(d, &d->nodes[i]));
    json_t *result =
        json_pack("{s:O, s:O*, s:b, s:o, s:O}", "start", d->start, "summary", d->summary, "cut",
                  d->cut_line > 0, "nodes", nodes, "points", d->points);
    if (!result)
        bl_error_set(error, "out of memory");
    return result;
}

json_t *report_digest(const char *events_path, bl_error *error)
{
    digest d = {.points = json_array()};
    bool ok = report_read_lines(events_path, on_line, &d, error);
    if (ok && !d.start)
        ok = d.cut_line ? bl_fail(error, "line %ld: not a whole event", d.cut_line)
                        : bl_fail(error, "there are no events in it");
    json_t *result = ok ? digest_json(&d, error) : NULL;
    if (!result)
        bl_error_prefix(error, "%s", events_path);
    for (int i = 0; i < d.n_nodes; i++) {
        json_decref(d.nodes[i].kept);
        json_decref(d.nodes[i].users);
        free(d.nodes[i].history);
        for (int u = 0; u < MAX_PLOTTED_USERS; u++)
            free(d.nodes[i].user_histories[u]);
        for (int s = 0; s < N_SERIES; s++)
            json_decref(d.nodes[i].series[s].statuses);
    }
    json_decref(d.start);
    json_decref(d.summary);
    json_decref(d.points);
    return result;
}
