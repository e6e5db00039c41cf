#include "monitor/readings.h"

#include "monitor/status_line.h"

#include "core/numeric.h"
#include "modem/modem.h"
#include "radio/driver.h"

enum { FRAME_SLOTS = 2048, DETAIL_SLOTS = 2, SCENE_SLOTS = 8, BEARING_SLOTS = 1024 };

/* What frames showed is dropped when none comes for so long. Empirical: six status updates. */
static const double stale_s = 1.5;

void readings_make_rings(readings *r, bl_arena *arena)
{
    bl_scope_init(&r->scope, arena, &r->info, bl_radio_get_config(r->subject.radio)->conjugate,
                  BL_STATUS_INTERVAL_S);
    bl_ring_init(&r->frames, arena, FRAME_SLOTS, sizeof(bl_status_frame));
    bl_ring_init(&r->details, arena, DETAIL_SLOTS, sizeof(bl_status_detail));
    bl_ring_init(&r->scenes, arena, SCENE_SLOTS, sizeof(bl_status_scene));
    bl_ring_init(&r->bearings, arena, BEARING_SLOTS, sizeof(bl_status_track));
}

void readings_collect_frames(readings *r)
{
    for (const bl_status_frame *f; (f = bl_ring_peek(&r->frames)); bl_ring_pop(&r->frames))
        bl_status_link_add(&r->link, f);
}

void readings_collect_details(readings *r)
{
    for (const bl_status_detail *d; (d = bl_ring_peek(&r->details)); bl_ring_pop(&r->details))
        r->detail = *d;
}

void readings_collect_scenes(readings *r)
{
    for (const bl_status_scene *s; (s = bl_ring_peek(&r->scenes)); bl_ring_pop(&r->scenes)) {
        r->scene = *s;
        r->has_scene = true;
    }
}

void readings_collect_bearings(readings *r)
{
    for (const bl_status_track *b; (b = bl_ring_peek(&r->bearings)); bl_ring_pop(&r->bearings))
        bl_status_tracks_add(&r->tracks, b);
}

void readings_collect(readings *r)
{
    bl_scope_collect(&r->scope);
    readings_collect_frames(r);
    readings_collect_details(r);
    readings_collect_scenes(r);
    readings_collect_bearings(r);
}

static double time_s(readings *r)
{
    return (double)(atomic_load(&r->n_samples) + atomic_load(&r->n_lost)) / r->info.rate_hz;
}

/* At the device's rate. The radio's own losses are counted as they are read. */
static void add_totals(readings *r, json_t *status, bool ended)
{
    uint64_t n_dropped = atomic_load(&r->n_lost), n_samples = atomic_load(&r->n_samples);
    if (r->subject.rx) {
        bl_rx_stats stats;
        double ring_fill = 0;
        bl_rx_peek(r->subject.rx, &stats, &ring_fill);
        const uint64_t n_late = bl_total_dropped(&stats) - stats.n_dropped[BL_STAGE_RADIO];
        const uint64_t n = (uint64_t)((double)n_late * r->info.rate_hz / r->info.signal_rate_hz);
        n_dropped += n;
        n_samples -= BL_MIN(n, n_samples);
        if (!ended)
            json_object_set_new(status, "ring_fill", bl_json_number(ring_fill, 3));
    }
    json_object_update_new(status, json_pack("{s:I, s:I}", "samples", (json_int_t)n_samples,
                                             "dropped_samples", (json_int_t)n_dropped));
    if (r->subject.profile)
        json_object_update_new(status, json_pack("{s:s, s:o, s:I, s:I, s:I}", "profile",
                                                 bl_profile_name(r->subject.profile), "bits_per_s",
                                                 bl_json_number(r->bits_per_s, 0), "frames_ok",
                                                 (json_int_t)atomic_load(&r->n_ok), "frames_bad",
                                                 (json_int_t)atomic_load(&r->n_bad), "bytes",
                                                 (json_int_t)atomic_load(&r->n_bytes)));
}

static bl_link_event link_report(readings *r)
{
    pthread_mutex_lock(&r->report_lock);
    const bl_link_event report = r->report;
    pthread_mutex_unlock(&r->report_lock);
    return report;
}

static void add_allocation(readings *r, json_t *status, bool ended)
{
    pthread_mutex_lock(&r->report_lock);
    const double made_s = json_number_value(json_object_get(r->allocation, "time_s"));
    if (r->allocation && (ended || time_s(r) - made_s < stale_s))
        json_object_set_new(status, "allocation", json_deep_copy(r->allocation));
    pthread_mutex_unlock(&r->report_lock);
}

json_t *readings_make_status(readings *r, bool ended)
{
    static const bl_array unknown;
    const monitor_subject *s = &r->subject;
    const bl_array *array = s->array ? s->array : &unknown;
    json_t *status =
        json_pack("{s:s, s:o, s:f, s:o, s:b}", "command", s->command, "time_s",
                  bl_json_number(time_s(r), 6), "rate_hz", r->info.rate_hz, "freq_hz",
                  bl_json_number(r->info.freq_hz ? r->info.freq_hz : NAN, 0), "ended", ended);
    if (s->options->node)
        json_object_set_new(status, "node", json_string(s->options->node));
    add_totals(r, status, ended);
    bl_status_add_antennas(status, &r->scope);
    if (ended || time_s(r) - r->link.last.time_s < stale_s) {
        const int n_fft = s->profile ? bl_profile_resolve(s->profile).n_fft : 0;
        bl_status_add_means(status, &r->link);
        bl_status_add_detail(status, &r->detail, array, n_fft);
        bl_status_add_channel(status, &r->detail, n_fft ? r->info.signal_rate_hz / n_fft : 0);
    }
    const bl_link_event report = link_report(r);
    if (report.span_s > 0)
        json_object_set_new(status, "link", bl_link_report_fields(&report));
    bl_status_add_users(status, &r->link, ended);
    add_allocation(r, status, ended);
    /* A bearing's time is its interval's start, and it stands until the next one ends. */
    if (r->tracks.count &&
        time_s(r) - r->tracks.bearings[0].time_s < stale_s + 2 * s->options->interval_s)
        bl_status_add_tracks(status, &r->tracks);
    if (r->has_scene)
        bl_status_add_scene(status, &r->scene, &array->geometry);
    bl_status_add_findings(status, r->findings, r->n_findings);
    return status;
}

/* Over the signal's time, so a replay shows the link's rate and not the computer's. */
void readings_measure_throughput(readings *r)
{
    const double now_s = time_s(r);
    const uint64_t n_bytes = atomic_load(&r->n_bytes);
    if (now_s == r->earlier_s)
        return;
    r->bits_per_s = 8 * (double)(n_bytes - r->earlier_bytes) / (now_s - r->earlier_s);
    r->earlier_s = now_s;
    r->earlier_bytes = n_bytes;
}

void readings_draw_line(readings *r)
{
    char text[160] = "";
    json_t *totals = json_object();
    add_totals(r, totals, false);
    const json_int_t n_dropped = json_integer_value(json_object_get(totals, "dropped_samples"));
    json_decref(totals);
    const double sinr_db = atomic_load(&r->last_sinr_db);
    bl_text_append(text, sizeof text, "%.1f s", time_s(r));
    const bl_link_event report = link_report(r);
    if (report.span_s > 0) {
        bl_text_append(text, sizeof text, ", ");
        bl_link_report_describe(&report, text, sizeof text);
        status_line_draw(NAN, text);
        return;
    }
    if (r->subject.profile)
        bl_text_append(text, sizeof text, ", %ju good, %ju bad", (uintmax_t)atomic_load(&r->n_ok),
                       (uintmax_t)atomic_load(&r->n_bad));
    if (n_dropped)
        bl_text_append(text, sizeof text, ", %jd dropped", (intmax_t)n_dropped);
    if (r->bits_per_s > 0)
        bl_text_append(text, sizeof text, ", SINR %.1f dB, %.3g Mbit/s", sinr_db,
                       r->bits_per_s / 1e6);
    status_line_draw(
        r->n_expected_samples ? time_s(r) * r->info.rate_hz / r->n_expected_samples : NAN, text);
}
