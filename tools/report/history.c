#include "report/history.h"

#include "output/events.h"

#include <beamloop/beamloop.h>

#include <math.h>
#include <stdlib.h>

enum { N_BINS = 1024, N_NAMED = 4, N_MEASURES = N_NAMED + BL_MAX_STREAMS };
enum { MAX_BEARINGS = 16, MAX_WINDOWS = 60 };

/* As long as the live page's steps: a dozen of a cell's frames. */
static const double min_window_s = 0.25;

/* Each stream's SINR follows these. */
static const char *const measure_names[N_NAMED] = {"sinr_db", "antenna_sinr_db", "cfo_hz",
                                                   "clock_ppm"};

/* Bearings are not averaged, for the mean of two sources points at neither. The latest stay. */
typedef struct {
    double time_s, degrees[MAX_BEARINGS];
    double tracks[MAX_BEARINGS]; /* NaN for a frame's */
    int count;
} bearing_set;

typedef struct {
    double n_events, time_sum_s, n_ok, n_bad, n_bytes;
    double sums[N_MEASURES], counts[N_MEASURES];
    bearing_set bearings;
} time_bin;

struct report_history {
    double width_s;
    time_bin bins[N_BINS];
};

report_history *report_history_create(void)
{
    report_history *history = calloc(1, sizeof *history);
    if (history)
        history->width_s = 1e-6;
    return history;
}

static time_bin joined(time_bin early, const time_bin *late)
{
    early.n_events += late->n_events;
    early.time_sum_s += late->time_sum_s;
    early.n_ok += late->n_ok;
    early.n_bad += late->n_bad;
    early.n_bytes += late->n_bytes;
    for (int m = 0; m < N_MEASURES; m++) {
        early.sums[m] += late->sums[m];
        early.counts[m] += late->counts[m];
    }
    if (late->bearings.count)
        early.bearings = late->bearings;
    return early;
}

static time_bin *count_event(report_history *history, double time_s)
{
    while (time_s / history->width_s >= N_BINS) {
        time_bin *bins = history->bins;
        for (int i = 0; i < N_BINS; i++)
            bins[i] = i < N_BINS / 2 ? joined(bins[2 * i], &bins[2 * i + 1]) : (time_bin){0};
        history->width_s *= 2;
    }
    time_bin *bin = &history->bins[(int)(time_s / history->width_s)];
    bin->n_events++;
    bin->time_sum_s += time_s;
    return bin;
}

static void add_degrees(bearing_set *set, double time_s, const json_t *degrees, const json_t *track)
{
    if (!json_is_number(degrees))
        return;
    if (time_s != set->time_s)
        *set = (bearing_set){.time_s = time_s};
    if (set->count == MAX_BEARINGS)
        return;
    set->tracks[set->count] = json_is_number(track) ? json_number_value(track) : NAN;
    set->degrees[set->count++] = json_number_value(degrees);
}

void report_history_add_frame(report_history *history, double time_s, const json_t *frame)
{
    time_bin *bin = count_event(history, time_s);
    const bool ok = !json_is_false(json_object_get(frame, "ok")); /* a `downlink` has none */
    bin->n_ok += ok;
    bin->n_bad += !ok;
    bin->n_bytes += ok ? json_number_value(json_object_get(frame, "bytes")) : 0;
    for (int m = 0; m < N_MEASURES; m++) {
        const json_t *value =
            m < N_NAMED ? json_object_get(frame, measure_names[m])
                        : json_array_get(json_object_get(frame, "stream_sinr_db"), m - N_NAMED);
        bin->sums[m] += json_number_value(value);
        bin->counts[m] += json_is_number(value);
    }
    const json_t *degrees = json_object_get(frame, "degrees");
    add_degrees(&bin->bearings, time_s,
                json_is_array(degrees) ? json_array_get(degrees, 0) : degrees, NULL);
}

void report_history_add_bearing(report_history *history, double time_s, const json_t *bearing)
{
    add_degrees(&count_event(history, time_s)->bearings, time_s,
                json_object_get(bearing, "degrees"), json_object_get(bearing, "track"));
}

static json_t *bin_json(const time_bin *bin)
{
    json_t *moment = json_pack(
        "{s:o, s:o, s:o, s:o}", "time_s", bl_json_number(bin->time_sum_s / bin->n_events, 6),
        "frames_ok", bl_json_number(bin->n_ok, 0), "frames_bad", bl_json_number(bin->n_bad, 0),
        "bytes", bl_json_number(bin->n_bytes, 0));
    for (int m = 0; m < N_NAMED; m++)
        if (bin->counts[m])
            json_object_set_new(moment, measure_names[m],
                                bl_json_number(bin->sums[m] / bin->counts[m], 2));
    if (bin->counts[N_NAMED]) {
        json_t *streams = json_array();
        for (int m = N_NAMED; m < N_MEASURES && bin->counts[m]; m++)
            json_array_append_new(streams, bl_json_number(bin->sums[m] / bin->counts[m], 2));
        json_object_set_new(moment, "stream_sinr_db", streams);
    }
    const bearing_set *set = &bin->bearings;
    if (set->count) {
        json_t *degrees = json_array(), *tracks = json_array();
        for (int i = 0; i < set->count; i++) {
            json_array_append_new(degrees, json_real(set->degrees[i]));
            if (!isnan(set->tracks[i]))
                json_array_append_new(tracks, json_pack("{s:f, s:f}", "track", set->tracks[i],
                                                        "degrees", set->degrees[i]));
        }
        json_object_set_new(moment, "tracks", tracks);
        json_object_set_new(moment, "degrees", degrees);
    }
    return moment;
}

json_t *report_history_json(const report_history *history)
{
    json_t *moments = json_array();
    for (int i = 0; history && i < N_BINS; i++)
        if (history->bins[i].n_events)
            json_array_append_new(moments, bin_json(&history->bins[i]));
    return moments;
}

json_t *report_history_windows(const report_history *history, double end_s)
{
    json_t *moments = json_array();
    const int n = (int)fmax(1, fmin(MAX_WINDOWS, end_s / min_window_s));
    const double width_s = end_s / n;
    for (int w = 0, i = 0; history && end_s > 0 && w < n; w++) {
        time_bin window = {0};
        for (; i < N_BINS && (w == n - 1 || (i + 0.5) * history->width_s < (w + 1) * width_s); i++)
            window = joined(window, &history->bins[i]);
        window.n_events = 1;
        window.time_sum_s = (w + 0.5) * width_s;
        window.bearings.count = 0;
        json_t *moment = bin_json(&window);
        json_object_set_new(moment, "bits_per_s", bl_json_number(8 * window.n_bytes / width_s, 0));
        json_array_append_new(moments, moment);
    }
    return moments;
}
