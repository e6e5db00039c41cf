/* beamloop report: a run's events, inside the page that shows them. */
#include "api/file_list.h"
#include "common/cli.h"
#include "monitor/page.h"
#include "report/digest.h"

#include <limits.h>
#include <string.h>

/* The events' path, with .html for its extension. */
static const char *default_path(const char *events_path, char *path, size_t size)
{
    const char *dot = strrchr(events_path, '.');
    const size_t n_stem =
        dot && !strchr(dot, '/') ? (size_t)(dot - events_path) : strlen(events_path);
    snprintf(path, size, "%.*s.html", (int)n_stem, events_path);
    return strcmp(events_path, "-") ? path : "-";
}

/* In JSON, '<' can stand only in a string. Escaped there, it cannot end the page's script. */
static int write_escaped(const char *json, size_t n_bytes, void *output)
{
    const char *end = json + n_bytes;
    for (const char *at; (at = memchr(json, '<', (size_t)(end - json))); json = at + 1) {
        bl_output_write(output, json, (size_t)(at - json));
        bl_output_printf(output, "\\u003c");
    }
    bl_output_write(output, json, (size_t)(end - json));
    return 0;
}

static bool write_page(bl_output *output, const json_t *digest, bl_error *error)
{
    const char *page = page_html(), *slot = page_data_slot();
    bl_output_write(output, page, (size_t)(slot - page));
    if (json_dump_callback(digest, write_escaped, output, JSON_COMPACT | JSON_REAL_PRECISION(15)))
        return bl_fail(error, "out of memory");
    bl_output_printf(output, "%s\n", slot);
    return true;
}

static void warn_of_gaps(const json_t *digest, const char *events_path)
{
    const json_t *summary = json_object_get(digest, "summary"), *node;
    if (json_is_true(json_object_get(digest, "cut")))
        cli_warn("%s: the last line is cut short, and was left out", events_path);
    if (!summary)
        cli_warn("%s has no summary: the run was killed, or has not ended", events_path);
    size_t i, n_moments = 0;
    json_array_foreach(json_object_get(digest, "nodes"), i, node) n_moments +=
        json_array_size(json_object_get(node, "history")) +
        json_array_size(json_object_get(node, "links"));
    if (!n_moments && json_number_value(json_object_get(summary, "frames_ok")) > 0)
        cli_warn("%s counts frames but has no 'frame' events, so there is no history", events_path);
}

static int run(const bl_options *options, bl_error *error)
{
    char room[PATH_MAX + sizeof ".html"];
    const char *events_path = options->operands.items[0];
    const char *path = options->out ? options->out : default_path(events_path, room, sizeof room);
    bl_file_set files = {0};
    bl_output output;
    bl_options own = *options;
    own.out = path;
    bl_file_set_add(&files, events_path, false);
    bool ok = bl_output_open(&output, path, error) &&
              bl_options_check_files(&own, BL_OUT_FILE, &files, error);
    json_t *digest = ok ? report_digest(events_path, error) : NULL;
    ok = digest && write_page(&output, digest, error);
    ok = bl_output_close(&output, ok ? error : NULL) && ok;
    if (ok)
        warn_of_gaps(digest, events_path);
    if (ok && strcmp(path, "-") != 0)
        bl_note(options, "Wrote %s", path);
    json_decref(digest);
    return ok ? EXIT_DONE : EXIT_ERROR;
}

const cli_command cli_report = {
    .name = "report",
    .operands = "EVENTS.jsonl ",
    .summary = "Show a finished run, or a sweep's curves, as one HTML file",
    .options = "out quiet",
    .min_operands = 1,
    .max_operands = 1,
    .run = run,
};
