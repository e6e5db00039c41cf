#include "monitor/monitor.h"
#include "monitor/diagnosis_thread.h"
#include "monitor/server.h"
#include "monitor/status_line.h"

#include "core/numeric.h"
#include "core/thread.h"
#include "modem/modem.h"
#include "radio/driver.h"

#include <string.h>

enum { FRAME_SLOTS = 2048, DETAIL_SLOTS = 2, SCENE_SLOTS = 8 };
enum { STEP_MS = 50, STEPS_PER_STATUS = 5, STEPS_PER_EVENT = 20 };
static const double stale_s = 1.5; /* what frames showed is dropped when none comes for so long */

struct monitor {
    bl_arena arena;
    monitor_subject subject;
    bl_radio_info info;
    status_server *status_server, *own_board;
    bool measures, has_line;
    bl_output *_Atomic events;

    /* From the command's threads. */
    _Atomic uint64_t n_samples, n_lost, n_ok, n_bad, n_bytes;
    _Atomic double last_sinr_db;
    atomic_bool wants_detail;
    bl_scope scope;
    bl_ring frames, details, scenes;
    diagnosis_thread diagnosis_thread;

    /* Of whoever empties the rings. */
    bl_status_link link;
    bl_status_detail detail;
    bl_status_scene scene;
    bool has_scene;
    bl_finding findings[BL_MAX_FINDINGS];
    int n_findings;
    double earlier_s, bits_per_s, n_expected_samples;
    uint64_t earlier_bytes;

    pthread_t thread;
    sem_t stop;
    bool running;
};

static void collect_frames(monitor *m)
{
    for (const bl_status_frame *f; (f = bl_ring_peek(&m->frames)); bl_ring_pop(&m->frames))
        bl_status_link_add(&m->link, f);
}

static void collect_details(monitor *m)
{
    for (const bl_status_detail *d; (d = bl_ring_peek(&m->details)); bl_ring_pop(&m->details))
        m->detail = *d;
}

static void collect_scenes(monitor *m)
{
    for (const bl_status_scene *s; (s = bl_ring_peek(&m->scenes)); bl_ring_pop(&m->scenes)) {
        m->scene = *s;
        m->has_scene = true;
    }
}

static void collect(monitor *m)
{
    bl_scope_collect(&m->scope);
    collect_frames(m);
    collect_details(m);
    collect_scenes(m);
}

static double time_s(monitor *m)
{
    return (double)(atomic_load(&m->n_samples) + atomic_load(&m->n_lost)) / m->info.rate_hz;
}

/* At the device's rate. The radio's own losses are counted as they are read. */
static void add_totals(monitor *m, json_t *status, bool ended)
{
    uint64_t n_dropped = atomic_load(&m->n_lost), n_samples = atomic_load(&m->n_samples);
    if (m->subject.rx) {
        bl_rx_stats stats;
        double ring_fill = 0;
        bl_rx_peek(m->subject.rx, &stats, &ring_fill);
        const uint64_t n_late = bl_total_dropped(&stats) - stats.n_dropped[BL_STAGE_RADIO];
        const uint64_t n = (uint64_t)((double)n_late * m->info.rate_hz / m->info.signal_rate_hz);
        n_dropped += n;
        n_samples -= BL_MIN(n, n_samples);
        if (!ended)
            json_object_set_new(status, "ring_fill", bl_json_number(ring_fill, 3));
    }
    json_object_update_new(status, json_pack("{s:I, s:I}", "samples", (json_int_t)n_samples,
                                             "dropped_samples", (json_int_t)n_dropped));
    if (m->subject.profile)
        json_object_update_new(status, json_pack("{s:s, s:o, s:I, s:I, s:I}", "profile",
                                                 bl_profile_name(m->subject.profile), "bits_per_s",
                                                 bl_json_number(m->bits_per_s, 0), "frames_ok",
                                                 (json_int_t)atomic_load(&m->n_ok), "frames_bad",
                                                 (json_int_t)atomic_load(&m->n_bad), "bytes",
                                                 (json_int_t)atomic_load(&m->n_bytes)));
}

static json_t *make_status(monitor *m, bool ended)
{
    static const bl_array unknown;
    const monitor_subject *s = &m->subject;
    const bl_array *array = s->array ? s->array : &unknown;
    json_t *status =
        json_pack("{s:s, s:o, s:f, s:o, s:b}", "command", s->command, "time_s",
                  bl_json_number(time_s(m), 6), "rate_hz", m->info.rate_hz, "freq_hz",
                  bl_json_number(m->info.freq_hz ? m->info.freq_hz : NAN, 0), "ended", ended);
    if (s->options->node)
        json_object_set_new(status, "node", json_string(s->options->node));
    add_totals(m, status, ended);
    bl_status_add_antennas(status, &m->scope);
    if (ended || time_s(m) - m->link.last.time_s < stale_s) {
        bl_status_add_means(status, &m->link);
        bl_status_add_detail(status, &m->detail, array,
                             s->profile ? bl_profile_resolve(s->profile).n_fft : 0);
    }
    bl_status_add_users(status, &m->link, ended);
    if (m->has_scene)
        bl_status_add_scene(status, &m->scene, &array->geometry);
    bl_status_add_findings(status, m->findings, m->n_findings);
    return status;
}

static void diagnose(monitor *m, bool running)
{
    bl_rx_stats stats = {0};
    double ring_fill = 0;
    if (running && m->subject.rx)
        bl_rx_peek(m->subject.rx, &stats, &ring_fill);
    for (int a = 0; a < m->info.n_channels; a++)
        if (!bl_scope_measure(&m->scope, a, &stats.antennas[a], NULL))
            return;
    if (running && m->subject.rx)
        diagnosis_thread_step(&m->diagnosis_thread, &stats, m->findings, &m->n_findings);
    else
        m->n_findings = bl_diagnose_levels(&stats, m->subject.radio, m->findings);
}

/* Over the signal's time, so a replay shows the link's rate and not the computer's. */
static void measure_throughput(monitor *m)
{
    const double now_s = time_s(m);
    const uint64_t n_bytes = atomic_load(&m->n_bytes);
    if (now_s == m->earlier_s)
        return;
    m->bits_per_s = 8 * (double)(n_bytes - m->earlier_bytes) / (now_s - m->earlier_s);
    m->earlier_s = now_s;
    m->earlier_bytes = n_bytes;
}

static void publish(monitor *m, bool as_event)
{
    bl_output *events = atomic_load(&m->events);
    json_t *status = make_status(m, false);
    status_server_post(m->status_server, m->subject.options->status_place, status);
    if (as_event && events)
        bl_event_write(events, "status", json_incref(status));
    json_decref(status);
    atomic_store(&m->wants_detail, true);
    if (m->subject.rx)
        bl_rx_want_detail(m->subject.rx);
}

static void draw_line(monitor *m)
{
    char text[160] = "";
    json_t *totals = json_object();
    add_totals(m, totals, false);
    const json_int_t n_dropped = json_integer_value(json_object_get(totals, "dropped_samples"));
    json_decref(totals);
    const double sinr_db = atomic_load(&m->last_sinr_db);
    bl_text_append(text, sizeof text, "%.1f s", time_s(m));
    if (m->subject.profile)
        bl_text_append(text, sizeof text, ", %ju good, %ju bad", (uintmax_t)atomic_load(&m->n_ok),
                       (uintmax_t)atomic_load(&m->n_bad));
    if (n_dropped)
        bl_text_append(text, sizeof text, ", %jd dropped", (intmax_t)n_dropped);
    if (m->bits_per_s > 0)
        bl_text_append(text, sizeof text, ", SINR %.1f dB, %.3g Mbit/s", sinr_db,
                       m->bits_per_s / 1e6);
    status_line_draw(
        m->n_expected_samples ? time_s(m) * m->info.rate_hz / m->n_expected_samples : NAN, text);
}

/* False once it is time to stop. */
static bool wait_a_step(monitor *m)
{
    const struct timespec until = bl_deadline_in(STEP_MS);
    return sem_timedwait(&m->stop, &until) != 0;
}

static void *watch(void *argument)
{
    monitor *m = argument;
    for (uint64_t step = 1; wait_a_step(m); step++) {
        if (m->status_server) {
            collect(m);
            diagnose(m, true);
        }
        if (step % STEPS_PER_STATUS)
            continue;
        measure_throughput(m);
        if (m->status_server)
            publish(m, step % STEPS_PER_EVENT == 0);
        else
            draw_line(m);
    }
    if (m->has_line)
        status_line_clear();
    return NULL;
}

static void on_block(void *context, bl_cf32 *const *channels, const bl_radio_block *block)
{
    monitor *m = context;
    atomic_fetch_add(&m->n_samples, block->n_samples);
    if (block->n_lost)
        atomic_fetch_add(&m->n_lost, block->n_lost);
    if (m->measures)
        bl_scope_feed(&m->scope, channels, block->n_samples, !m->status_server);
    diagnosis_thread_feed(&m->diagnosis_thread, channels, block->n_samples);
}

bool monitor_shows_detail(const cli_options *o)
{
    return o->monitor || o->status_server || o->events;
}

static bool set_up(monitor *m, bl_error *error)
{
    const monitor_subject *s = &m->subject;
    const cli_options *o = s->options;
    m->info = *bl_radio_get_info(s->radio);
    m->measures = monitor_shows_detail(o);
    atomic_store(&m->wants_detail, m->measures);
    if (m->measures) {
        bl_scope_init(&m->scope, &m->arena, &m->info, bl_radio_get_config(s->radio)->conjugate,
                      BL_STATUS_INTERVAL_S);
        bl_ring_init(&m->frames, &m->arena, FRAME_SLOTS, sizeof(bl_status_frame));
        bl_ring_init(&m->details, &m->arena, DETAIL_SLOTS, sizeof(bl_status_detail));
        bl_ring_init(&m->scenes, &m->arena, SCENE_SLOTS, sizeof(bl_status_scene));
    }
    if (!bl_arena_check(&m->arena, error) ||
        (o->monitor && !o->status_server &&
         !(m->own_board = status_server_open(o->monitor, 1, error))))
        return false;
    m->status_server = o->status_server ? o->status_server : m->own_board;
    m->has_line = !m->status_server && status_line_claim(o);
    if (m->has_line)
        m->n_expected_samples = status_line_length(o, s->radio);
    bl_radio_set_watcher(s->radio, on_block, m);
    if (m->status_server)
        publish(m, false);
    if ((m->own_board && !status_server_serve(m->status_server, error)) ||
        (m->status_server && s->rx &&
         !diagnosis_thread_start(&m->diagnosis_thread, &m->arena, s->rx_config, s->radio, error)))
        return false;
    if (!m->status_server && !m->has_line)
        return true;
    sem_init(&m->stop, 0, 0);
    m->running = bl_thread_start(&m->thread, "monitor", watch, m, error);
    return m->running;
}

monitor *monitor_open(const monitor_subject *subject, bl_error *error)
{
    monitor *m = bl_arena_object(sizeof *m, error);
    if (!m)
        return NULL;
    m->subject = *subject;
    if (set_up(m, error))
        return m;
    monitor_close(m);
    return NULL;
}

void monitor_begin(monitor *m, bl_output *events)
{
    if (m)
        atomic_store(&m->events, events);
}

void monitor_count(monitor *m, uint64_t n_ok, uint64_t n_bad, uint64_t n_bytes)
{
    if (!m)
        return;
    atomic_fetch_add(&m->n_ok, n_ok);
    atomic_fetch_add(&m->n_bad, n_bad);
    atomic_fetch_add(&m->n_bytes, n_bytes);
}

/* NULL if the ring is full, or if nothing would show it. */
static void *claim(monitor *m, bl_ring *ring)
{
    return m->measures ? bl_ring_claim(ring) : NULL;
}

static void push(monitor *m, bl_ring *ring, void (*empty)(monitor *))
{
    bl_ring_push(ring);
    if (!m->status_server || !m->running)
        empty(m);
}

void monitor_see(monitor *m, const bl_status_frame *frame)
{
    if (m && isfinite(frame->sinr_db))
        atomic_store(&m->last_sinr_db, frame->sinr_db);
    bl_status_frame *slot = m ? claim(m, &m->frames) : NULL;
    if (!slot)
        return;
    *slot = *frame;
    push(m, &m->frames, collect_frames);
}

void monitor_see_detail(monitor *m, const bl_frame_detail *detail)
{
    bl_status_detail *slot = m && detail ? claim(m, &m->details) : NULL;
    if (!slot)
        return;
    bl_status_detail_take(slot, detail);
    push(m, &m->details, collect_details);
}

void monitor_see_scene(monitor *m, const double _Complex *r)
{
    bl_status_scene *slot = m ? claim(m, &m->scenes) : NULL;
    if (!slot)
        return;
    memcpy(slot->r, r, sizeof *r * m->info.n_channels * m->info.n_channels);
    slot->method = m->subject.options->doa_method;
    slot->n_sources = m->subject.options->n_sources;
    push(m, &m->scenes, collect_scenes);
}

void monitor_see_frame(monitor *m, const bl_frame *f)
{
    if (!m || f->status == BL_FRAME_SKIPPED)
        return;
    const bool ok = f->status == BL_FRAME_OK;
    monitor_count(m, ok, !ok, ok ? f->packet.n_bytes : 0);
    monitor_see(m, &(bl_status_frame){.time_s = (double)f->sample / m->info.rate_hz,
                                      .sinr_db = f->sinr_db,
                                      .antenna_sinr_db = f->antenna_sinr_db,
                                      .cfo_hz = f->cfo_hz,
                                      .clock_ppm = f->clock_ppm,
                                      .mcs = f->packet.mcs,
                                      .bearings = f->bearings});
    /* Every frame has its detail when that is being saved. */
    if (f->detail &&
        (m->subject.rx_config->detail != BL_DETAIL_ALL || atomic_exchange(&m->wants_detail, false)))
        monitor_see_detail(m, f->detail);
}

void monitor_stop(monitor *m)
{
    if (!m)
        return;
    if (m->running) {
        sem_post(&m->stop);
        pthread_join(m->thread, NULL);
        m->running = false;
    }
    diagnosis_thread_stop(&m->diagnosis_thread);
    if (m->measures && !m->arena.failed)
        collect(m);
}

void monitor_end(monitor *m, const bl_finding *findings, int n_findings)
{
    monitor_stop(m);
    if (!m || !m->measures)
        return;
    m->n_findings = n_findings;
    if (findings)
        memcpy(m->findings, findings, n_findings * sizeof *findings);
    else
        diagnose(m, false);
    m->earlier_s = m->bits_per_s = 0;
    m->earlier_bytes = 0;
    measure_throughput(m);
    json_t *status = make_status(m, true);
    bl_output *events = atomic_load(&m->events);
    if (m->status_server)
        status_server_post(m->status_server, m->subject.options->status_place, status);
    if (events)
        bl_event_write(events, "status", json_incref(status));
    json_decref(status);
}

void monitor_close(monitor *m)
{
    if (!m)
        return;
    monitor_stop(m);
    bl_radio_set_watcher(m->subject.radio, NULL, NULL);
    status_server_close(m->own_board);
    bl_arena_free(&m->arena);
}
