#include "monitor/diagnosis_thread.h"

#include "core/numeric.h"
#include "core/thread.h"

#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

enum { RESTING, FILLING, FILLED, EXAMINING, EXAMINED };
enum { NICENESS = 10, ENOUGH_SAMPLES = 1 << 16 };
static const double period_s = 0.75, rest_for_each_second_s = 3;

static void *examine(void *argument)
{
    diagnosis_thread *e = argument;
    setpriority(PRIO_PROCESS, (id_t)gettid(), NICENESS);
    for (; !atomic_load(&e->stopping); bl_wakeup_wait(&e->wakeup)) {
        if (atomic_load(&e->stage) != EXAMINING)
            continue;
        const double start_s = bl_now_s();
        e->n_findings =
            bl_diagnose_excerpt(e->config, &e->recent, e->radio, &e->excerpt, e->findings);
        e->took_s = bl_now_s() - start_s;
        atomic_store(&e->stage, EXAMINED);
    }
    return NULL;
}

bool diagnosis_thread_start(diagnosis_thread *e, bl_arena *arena, const bl_rx_config *config,
                            const bl_radio *radio, bl_error *error)
{
    e->config = config;
    e->radio = radio;
    e->due_s = bl_now_s() + period_s;
    bl_excerpt_init(&e->excerpt, arena, config->n_antennas);
    bl_wakeup_init(&e->wakeup);
    e->running =
        bl_arena_check(arena, error) && bl_thread_start(&e->thread, "examiner", examine, e, error);
    return e->running;
}

void diagnosis_thread_feed(diagnosis_thread *e, bl_cf32 *const *channels, size_t n_samples)
{
    if (atomic_load(&e->stage) != FILLING)
        return;
    bl_excerpt_add(&e->excerpt, channels, e->config->n_antennas, n_samples);
    /* An excerpt skips silence, and so would never fill with it. */
    e->n_fed += n_samples;
    if (e->excerpt.n_samples >= ENOUGH_SAMPLES || e->n_fed >= 4 * ENOUGH_SAMPLES)
        atomic_store(&e->stage, FILLED);
}

/* The mean of the values that came since there were n_before. */
static double mean_since(double mean, uint64_t n, double mean_before, uint64_t n_before)
{
    const double sum_before = n_before ? mean_before * (double)n_before : 0;
    return n > n_before ? (mean * (double)n - sum_before) / (double)(n - n_before) : NAN;
}

static bl_rx_stats since(const bl_rx_stats *now, const bl_rx_stats *before)
{
    bl_rx_stats s = *now;
    s.n_samples -= before->n_samples;
    for (int stage = 0; stage < BL_STAGE_COUNT; stage++)
        s.n_dropped[stage] -= before->n_dropped[stage];
    s.n_detected -= before->n_detected;
    s.n_headers_ok -= before->n_headers_ok;
    s.n_headers_unsupported -= before->n_headers_unsupported;
    s.n_frames_ok -= before->n_frames_ok;
    s.n_frames_bad -= before->n_frames_bad;
    s.n_frames_skipped -= before->n_frames_skipped;
    s.bad_sinr_db =
        mean_since(now->bad_sinr_db, now->n_frames_bad, before->bad_sinr_db, before->n_frames_bad);
    s.bad_antenna_sinr_db = mean_since(now->bad_antenna_sinr_db, now->n_frames_bad,
                                       before->bad_antenna_sinr_db, before->n_frames_bad);
    return s;
}

void diagnosis_thread_step(diagnosis_thread *e, const bl_rx_stats *totals, bl_finding *findings,
                           int *n_findings)
{
    const int stage = atomic_load(&e->stage);
    /* Good frames cut the rest after a long search short, so that a fault clears at once. */
    const bool mended =
        *n_findings && totals->n_frames_ok > e->earlier[0].n_frames_ok && !e->earlier_decoded;
    if (stage == RESTING && (mended || bl_now_s() >= e->due_s)) {
        e->excerpt.n_samples = e->n_fed = 0;
        memset(e->excerpt.peak_powers, 0, sizeof e->excerpt.peak_powers);
        atomic_store(&e->stage, FILLING);
    } else if (stage == FILLED) {
        e->recent = since(totals, &e->earlier[1]);
        e->earlier_decoded = totals->n_frames_ok > e->earlier[0].n_frames_ok;
        e->earlier[1] = e->earlier[0];
        e->earlier[0] = *totals;
        atomic_store(&e->stage, EXAMINING);
        bl_wakeup_signal(&e->wakeup);
    } else if (stage == EXAMINED) {
        memcpy(findings, e->findings, sizeof e->findings);
        *n_findings = e->n_findings;
        e->due_s = bl_now_s() + BL_MAX(period_s, rest_for_each_second_s * e->took_s);
        atomic_store(&e->stage, RESTING);
    }
}

void diagnosis_thread_stop(diagnosis_thread *e)
{
    if (!e->running)
        return;
    atomic_store(&e->stopping, true);
    bl_wakeup_signal(&e->wakeup);
    pthread_join(e->thread, NULL);
    e->running = false;
}
