#include "common/cli.h"

#include "api/file_list.h"
#include "core/numeric.h"
#include "core/shipped.h"
#include "core/thread.h"
#include "output/events.h"
#include "sweep/overrides.h"
#include "sweep/results.h"
#include "sweep/titles.h"

#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

typedef struct {
    const bl_options *options;
    bl_sweep sweep;
    bl_row *rows;
    int n_points, n_columns, shard, n_shards;
    int n_done, n_wanted;
    bool has_bar;
    double start_s;
    bl_output csv, svg, events;
} job;

static bool parse_shard(job *j, bl_error *error)
{
    const char *text = j->options->shard ? j->options->shard : "1/1";
    char *slash = NULL, *end = NULL;
    const long shard = strtol(text, &slash, 10);
    const long count = *slash == '/' ? strtol(slash + 1, &end, 10) : 0;
    if (slash == text || count < 1 || count > BL_MAX_POINTS || *end || shard < 0 || shard > count)
        return bl_fail(error, "--shard: '%s' is not I/N with I at most N, such as 2/8", text);
    j->n_shards = (int)count;
    j->shard =
        bl_wrap((int)shard - 1, j->n_shards); /* 0 is N, so that either numbering covers all */
    return true;
}

static bool check_points(job *j, const char *path, bl_error *error)
{
    for (int i = j->shard; i < j->n_points; i += j->n_shards, j->n_wanted++) {
        bl_point point;
        bl_trials *trials =
            bl_sweep_point(&j->sweep, i, &point, error) ? bl_trials_create(&point, error) : NULL;
        bl_trials_destroy(trials);
        char label[400];
        bl_results_label(&j->sweep, i, 0, label, sizeof label);
        if (!trials)
            return bl_fail_in(error, "%s%s%s", path, *label ? " at " : "", label);
    }
    return true;
}

/* Such a sweep would show a clean channel, and pass for perfect rejection. */
static bool check_interferers(const job *j, const char *path, bl_error *error)
{
    bool described = false, present = false, users_described = false, users_present = false;
    for (int i = 0; i < j->n_points; i++) {
        bl_point point;
        if (!bl_sweep_point(&j->sweep, i, &point, error))
            return false;
        described |= point.channel.sir_db != 0 || point.channel.interferer || point.mid_frame ||
                     point.interferer_paths_deg.count;
        present |= point.channel.n_interferers > 0;
        users_described |= point.others_db != 0 || point.others_cfo_spread_subcarriers > 0;
        users_present |= point.n_other_users > 0;
    }
    if (users_described && !users_present)
        return bl_fail(error, "%s describes other users, but other_users is 0 at every point",
                       path);
    return present || !described ||
           bl_fail(error, "%s describes an interferer, but interferers is 0 at every point", path);
}

static bool merge_shards(job *j, bl_file_set *files, bl_error *error)
{
    const bl_text_list *operands = &j->options->operands;
    for (int i = 1; i < operands->n_items; i++) {
        bl_file_set_add(files, operands->items[i], false);
        if (!bl_results_read_csv(&j->sweep, j->rows, operands->items[i], error))
            return false;
    }
    for (int i = 0; i < j->n_points; i++)
        if (!j->rows[i].present)
            return bl_fail(error, "no shard holds point %d of %d: a shard is missing or unfinished",
                           i, j->n_points);
    return true;
}

static bool set_up(job *j, bl_error *error)
{
    const bl_options *o = j->options;
    char room[PATH_MAX];
    const char *path = bl_shipped_scenario(o->operands.items[0], BL_SHIPPED_SWEEP, room, error);
    if (!path)
        return false;
    if (o->merge != (o->operands.n_items > 1) || (o->merge && o->shard))
        return bl_fail(error, "to join shards: beamloop sweep SCENARIO.ini --merge SHARD.csv...");
    if (!parse_shard(j, error) || !bl_sweep_load(&j->sweep, path, error) ||
        !bl_sweep_override(&j->sweep, &o->settings, error))
        return false;
    if (o->seed != BL_NO_SEED)
        j->sweep.base.seed = o->seed;
    j->n_points = bl_sweep_n_points(&j->sweep);
    j->n_columns = bl_results_n_columns(&j->sweep);
    j->rows = BL_NEW(&j->sweep.arena, bl_row, j->n_points);
    bl_file_set files = {0};
    bl_file_set_add(&files, path, false);
    if (*j->sweep.base.measured)
        bl_file_set_add(&files, j->sweep.base.measured, false);
    return bl_arena_check(&j->sweep.arena, error) &&
           (o->merge ? merge_shards(j, &files, error)
                     : check_interferers(j, path, error) && check_points(j, path, error)) &&
           bl_output_open(&j->csv, o->csv, error) && bl_output_open(&j->svg, o->svg, error) &&
           bl_output_open(&j->events, o->events, error) &&
           bl_options_check_files(o, BL_OUT_FILE, &files, error);
}

static bool show_progress(void *context, double share)
{
    enum { WIDTH = 30 };
    const job *j = context;
    const double done = (j->n_done + share) / j->n_wanted, spent_s = bl_now_s() - j->start_s;
    if (j->has_bar) {
        fputs("\r\033[K[", stderr);
        for (int i = 0; i < WIDTH; i++)
            fputc(i < done * WIDTH ? '#' : '.', stderr);
        fprintf(stderr, "] %3.0f%%  point %d of %d", 100 * done, j->n_done + 1, j->n_wanted);
        if (done > 0 && spent_s > 1)
            fprintf(stderr, ", about %.0f s left", spent_s * (1 - done) / done);
    }
    return !cli_interrupted();
}

static void report_row(job *j, int index)
{
    const bl_row *row = &j->rows[index];
    const double *v = row->values, *per = v + BL_COLUMN_PER, *sinr = v + BL_COLUMN_SINR_DB;
    char line[1024];
    bl_results_label(&j->sweep, index, 0, line, sizeof line / 2);
    bl_text_append(line, sizeof line, "%s%.0f trials", *line ? ": " : "", v[BL_COLUMN_TRIALS]);
    if (!isnan(per[0]))
        bl_text_append(line, sizeof line, ", PER %.3g (%.3g to %.3g)", per[0], per[1], per[2]);
    if (!isnan(v[BL_COLUMN_BER]))
        bl_text_append(line, sizeof line, ", BER %.2g", v[BL_COLUMN_BER]);
    if (!isnan(sinr[0]))
        bl_text_append(line, sizeof line, ", SINR %.2f dB", sinr[0]);
    if (row->measure != BL_MEASURE_LINK && row->measure != BL_MEASURE_IDEAL && !isnan(sinr[1]))
        bl_text_append(line, sizeof line, " (%.2f to %.2f)", sinr[1], sinr[2]);
    if (!isnan(v[BL_COLUMN_SHARING + BL_SHARING_MEAN_OVERLAP]))
        bl_text_append(line, sizeof line, ", mean overlap %.2f",
                       v[BL_COLUMN_SHARING + BL_SHARING_MEAN_OVERLAP]);
    const double *learning = v + BL_COLUMN_LEARNING;
    if (!isnan(learning[BL_LEARNING_MSE]))
        bl_text_append(line, sizeof line, ", training MSE %.3g", learning[BL_LEARNING_MSE]);
    if (learning[BL_LEARNING_DIVERGED] > 0)
        bl_text_append(line, sizeof line, ", %.0f%% diverged",
                       100 * learning[BL_LEARNING_DIVERGED]);
    if (row->measure != BL_MEASURE_LINK)
        bl_text_append(line, sizeof line, ", given the %s", bl_measure_knowledge(row->measure));
    if (!isnan(v[BL_COLUMN_GAP_DB]))
        bl_text_append(line, sizeof line, "; %.2f dB below ideal", v[BL_COLUMN_GAP_DB]);
    bl_note(j->options, "%s", line);

    json_t *at = json_object();
    for (int a = 0; a < j->sweep.n_axes; a++)
        for (int k = 0; k < j->sweep.axes[a].n_keys; k++)
            json_object_set_new(at, j->sweep.axes[a].keys[k],
                                json_string(bl_sweep_value(&j->sweep, index, a, k)));
    json_t *fields = json_pack("{s:i, s:o, s:s}", "point", index, "at", at, "knowledge",
                               bl_measure_knowledge(row->measure));
    for (int c = 0; c < j->n_columns; c++)
        json_object_set_new(fields, bl_column_names[c],
                            !isfinite(v[c])     ? json_null()
                            : c < BL_COLUMN_PER ? json_integer((json_int_t)BL_CLAMP(v[c], 0, 1e18))
                                                : json_real(v[c]));
    bl_event_write(&j->events, "point", fields);
}

static bool measure(job *j, int index, bl_error *error)
{
    const bl_options *o = j->options;
    const int n_threads = o->n_threads ? o->n_threads : bl_core_count();
    bl_point point;
    bl_tally tally;
    if (!bl_sweep_point(&j->sweep, index, &point, error) ||
        !bl_point_run(&point, n_threads, &tally, show_progress, j, error))
        return false;
    if (j->has_bar)
        fputs("\r\033[K", stderr);
    if (tally.n_trials)
        j->rows[index] = bl_row_from_tally(point.measure, &tally);
    return true;
}

static json_t *key_titles(const bl_sweep *sweep)
{
    json_t *titles = json_object();
    for (const bl_axis *axis = sweep->axes; axis < sweep->axes + sweep->n_axes; axis++)
        for (int k = 0; k < axis->n_keys; k++)
            json_object_set_new(titles, axis->keys[k],
                                json_string(bl_sweep_key_title(axis->keys[k])));
    return titles;
}

static bool run_points(job *j, bl_error *error)
{
    j->has_bar = !j->options->quiet && isatty(STDERR_FILENO);
    j->start_s = bl_now_s();
    bl_event_start(&j->events, "sweep",
                   json_pack("{s:I, s:i, s:o}", "seed", (json_int_t)j->sweep.base.seed, "points",
                             j->n_points, "titles", key_titles(&j->sweep)));
    bool ok = true;
    for (int i = j->shard; ok && i < j->n_points && !cli_interrupted(); i += j->n_shards) {
        ok = j->options->merge || measure(j, i, error);
        if (j->rows[i].present) {
            report_row(j, i);
            j->n_done++;
        }
    }
    bl_event_write(&j->events, "summary",
                   json_pack("{s:i, s:b}", "points", j->n_done, "interrupted", cli_interrupted()));
    bl_results_write_csv(&j->sweep, j->rows, &j->csv);
    return bl_results_write_svg(&j->sweep, j->rows, &j->svg, ok ? error : NULL) && ok;
}

static int run(const bl_options *options, bl_error *error)
{
    job j = {.options = options};
    bool ok = set_up(&j, error) && run_points(&j, error);
    ok = bl_output_close(&j.csv, ok ? error : NULL) && ok;
    ok = bl_output_close(&j.svg, ok ? error : NULL) && ok;
    ok = bl_output_close(&j.events, ok ? error : NULL) && ok;
    bl_sweep_free(&j.sweep);
    if (ok && j.n_done < j.n_wanted)
        cli_warn("interrupted: the outputs hold %d of %d points", j.n_done, j.n_wanted);
    return !ok ? EXIT_ERROR : j.n_done < j.n_wanted ? EXIT_NO_RESULT : EXIT_DONE;
}

const cli_command cli_sweep = {
    .name = "sweep",
    .operands = "SCENARIO.ini [--merge SHARD.csv...] ",
    .summary = "Measure error rates and SINR against any parameter, in simulation",
    .options = "csv svg events set shard merge threads seed quiet",
    .min_operands = 1,
    .max_operands = 1024,
    .run = run,
};
