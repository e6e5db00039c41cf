#include "monitor/monitor.h"
#include "monitor/diagnosis_thread.h"
#include "monitor/readings.h"
#include "monitor/server.h"
#include "monitor/status_line.h"

#include "core/numeric.h"
#include "core/thread.h"
#include "radio/driver.h"

#include <string.h>

enum { STEP_MS = 50, STEPS_PER_STATUS = 5, STEPS_PER_EVENT = 20 };

struct monitor {
    bl_arena arena;
    readings seen;
    status_server *status_server, *own_server;
    bool measures, has_line;
    bl_output *_Atomic events;
    atomic_bool wants_detail;
    diagnosis_thread diagnosis_thread;

    pthread_t thread;
    sem_t stop;
    bool running;
};

static void diagnose(monitor *m, bool running)
{
    bl_rx_stats stats = {0};
    double ring_fill = 0;
    if (running && m->seen.subject.rx)
        bl_rx_peek(m->seen.subject.rx, &stats, &ring_fill);
    for (int a = 0; a < m->seen.info.n_channels; a++)
        if (!bl_scope_measure(&m->seen.scope, a, &stats.antennas[a], NULL))
            return;
    if (running && m->diagnosis_thread.running)
        diagnosis_thread_step(&m->diagnosis_thread, &stats, m->seen.findings, &m->seen.n_findings);
    else
        m->seen.n_findings = bl_diagnose_levels(&stats, m->seen.subject.radio, m->seen.findings);
}

static void publish(monitor *m, bool as_event)
{
    bl_output *events = atomic_load(&m->events);
    json_t *status = readings_make_status(&m->seen, false);
    status_server_post(m->status_server, m->seen.subject.options->status_place, status);
    if (as_event && events)
        bl_event_write(events, "status", json_incref(status));
    json_decref(status);
    atomic_store(&m->wants_detail, true);
    if (m->seen.subject.rx)
        bl_rx_want_detail(m->seen.subject.rx);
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
            readings_collect(&m->seen);
            diagnose(m, true);
        }
        if (step % STEPS_PER_STATUS)
            continue;
        readings_measure_throughput(&m->seen);
        if (m->status_server)
            publish(m, step % STEPS_PER_EVENT == 0);
        else
            readings_draw_line(&m->seen);
    }
    if (m->has_line)
        status_line_clear();
    return NULL;
}

static uint64_t on_block(void *context, bl_cf32 *const *channels, const bl_radio_block *block)
{
    monitor *m = context;
    atomic_fetch_add(&m->seen.n_samples, block->n_samples);
    if (block->n_lost)
        atomic_fetch_add(&m->seen.n_lost, block->n_lost);
    if (m->measures)
        bl_scope_feed(&m->seen.scope, channels, block->n_samples, !m->status_server);
    diagnosis_thread_feed(&m->diagnosis_thread, channels, block->n_samples);
    return m->diagnosis_thread.running ? 0
           : m->measures               ? bl_scope_n_unseen(&m->seen.scope)
                                       : UINT64_MAX;
}

bool monitor_shows_detail(const bl_options *o)
{
    return o->monitor || o->status_server || o->events;
}

static bool set_up(monitor *m, bl_error *error)
{
    const monitor_subject *s = &m->seen.subject;
    const bl_options *o = s->options;
    m->seen.info = *bl_radio_get_info(s->radio);
    m->measures = monitor_shows_detail(o);
    atomic_store(&m->wants_detail, m->measures);
    if (m->measures)
        readings_make_rings(&m->seen, &m->arena);
    if (!bl_arena_check(&m->arena, error) ||
        (o->monitor && !o->status_server &&
         !(m->own_server = status_server_open(o->monitor, 1, error))))
        return false;
    m->status_server = o->status_server ? o->status_server : m->own_server;
    m->has_line = !m->status_server && status_line_claim(o);
    if (m->has_line)
        m->seen.n_expected_samples = status_line_length(o, s->radio);
    bl_radio_set_watcher(s->radio, on_block, m);
    if (m->status_server)
        publish(m, false);
    if ((m->own_server && !status_server_serve(m->status_server, error)) ||
        (m->status_server && s->rx && !s->judges_levels_only &&
         !diagnosis_thread_start(&m->diagnosis_thread, &m->arena, s->rx_config, s->radio,
                                 cli_find_command(s->command, NULL)->options, error)))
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
    m->seen.subject = *subject;
    pthread_mutex_init(&m->seen.report_lock, NULL);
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
    atomic_fetch_add(&m->seen.n_ok, n_ok);
    atomic_fetch_add(&m->seen.n_bad, n_bad);
    atomic_fetch_add(&m->seen.n_bytes, n_bytes);
}

/* NULL if the ring is full, or if nothing would show it. */
static void *claim(monitor *m, bl_ring *ring)
{
    return m->measures ? bl_ring_claim(ring) : NULL;
}

static void push(monitor *m, bl_ring *ring, void (*empty)(readings *))
{
    bl_ring_push(ring);
    if (!m->status_server || !m->running)
        empty(&m->seen);
}

void monitor_see(monitor *m, const bl_status_frame *frame)
{
    if (m && isfinite(frame->sinr_db))
        atomic_store(&m->seen.last_sinr_db, frame->sinr_db);
    bl_status_frame *slot = m ? claim(m, &m->seen.frames) : NULL;
    if (!slot)
        return;
    *slot = *frame;
    push(m, &m->seen.frames, readings_collect_frames);
}

void monitor_see_detail(monitor *m, const bl_frame_detail *detail, uint32_t mcs_set)
{
    bl_status_detail *slot = m && detail ? claim(m, &m->seen.details) : NULL;
    if (!slot)
        return;
    bl_status_detail_take(slot, detail, mcs_set);
    push(m, &m->seen.details, readings_collect_details);
}

void monitor_see_scene(monitor *m, const double _Complex *r)
{
    bl_status_scene *slot = m ? claim(m, &m->seen.scenes) : NULL;
    if (!slot)
        return;
    memcpy(slot->r, r, sizeof *r * m->seen.info.n_channels * m->seen.info.n_channels);
    slot->method = m->seen.subject.options->doa_method;
    slot->n_sources = m->seen.subject.options->n_sources;
    push(m, &m->seen.scenes, readings_collect_scenes);
}

void monitor_see_bearing(monitor *m, const bl_status_track *bearing)
{
    bl_status_track *slot = m ? claim(m, &m->seen.bearings) : NULL;
    if (!slot)
        return;
    *slot = *bearing;
    push(m, &m->seen.bearings, readings_collect_bearings);
}

void monitor_see_allocation(monitor *m, const json_t *fields)
{
    if (!m)
        return;
    json_t *copy = json_deep_copy(fields);
    pthread_mutex_lock(&m->seen.report_lock);
    json_decref(m->seen.allocation);
    m->seen.allocation = copy;
    pthread_mutex_unlock(&m->seen.report_lock);
}

void monitor_see_link(monitor *m, const bl_link_event *report)
{
    if (!m)
        return;
    pthread_mutex_lock(&m->seen.report_lock);
    m->seen.report = *report;
    pthread_mutex_unlock(&m->seen.report_lock);
}

void monitor_see_frame(monitor *m, const bl_frame *f)
{
    if (!m || f->status == BL_FRAME_SKIPPED)
        return;
    const bool ok = f->status == BL_FRAME_OK;
    monitor_count(m, ok, !ok, ok ? f->packet.n_bytes : 0);
    bl_status_frame seen = {.time_s = (double)f->sample / m->seen.info.rate_hz,
                            .sinr_db = f->sinr_db,
                            .antenna_sinr_db = f->antenna_sinr_db,
                            .cfo_hz = f->cfo_hz,
                            .clock_ppm = f->clock_ppm,
                            .mcs = f->packet.mcs,
                            .bearings = f->bearings,
                            .n_streams =
                                isnan(f->sinr_db) ? 0 : BL_MIN(f->mode.n_streams, BL_MAX_STREAMS)};
    memcpy(seen.stream_sinr_db, f->stream_sinr_db, sizeof seen.stream_sinr_db);
    monitor_see(m, &seen);
    /* Every frame has its detail when that is being saved. */
    if (f->detail && (m->seen.subject.rx_config->detail != BL_DETAIL_ALL ||
                      atomic_exchange(&m->wants_detail, false)))
        monitor_see_detail(m, f->detail, 1U << f->packet.mcs);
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
        readings_collect(&m->seen);
}

void monitor_end(monitor *m, const bl_finding *findings, int n_findings)
{
    monitor_stop(m);
    if (!m || !m->measures)
        return;
    m->seen.n_findings = n_findings;
    if (findings)
        memcpy(m->seen.findings, findings, n_findings * sizeof *findings);
    else
        diagnose(m, false);
    m->seen.earlier_s = m->seen.bits_per_s = 0;
    m->seen.earlier_bytes = 0;
    readings_measure_throughput(&m->seen);
    json_t *status = readings_make_status(&m->seen, true);
    bl_output *events = atomic_load(&m->events);
    if (m->status_server)
        status_server_post(m->status_server, m->seen.subject.options->status_place, status);
    if (events)
        bl_event_write(events, "status", json_incref(status));
    json_decref(status);
}

void monitor_close(monitor *m)
{
    if (!m)
        return;
    monitor_stop(m);
    bl_radio_set_watcher(m->seen.subject.radio, NULL, NULL);
    status_server_close(m->own_server);
    json_decref(m->seen.allocation);
    bl_arena_free(&m->arena);
}
