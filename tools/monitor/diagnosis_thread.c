#include "monitor/diagnosis_thread.h"

#include "core/numeric.h"
#include "core/thread.h"

#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

enum { RESTING, FILLING, FILLED, DIAGNOSING, DIAGNOSED };
enum { NICENESS = 10 };
enum { ENOUGH_SAMPLES = 1 << 16 }; /* as many as diagnosis/probe.c searches */
/* Empirical: findings about once a second, for at most a quarter of one core. */
static const double period_s = 0.75, rest_for_each_second_s = 3;

static void *diagnose(void *argument)
{
    diagnosis_thread *d = argument;
    setpriority(PRIO_PROCESS, (id_t)gettid(), NICENESS);
    for (; !atomic_load(&d->stopping); bl_wakeup_wait(&d->wakeup)) {
        if (atomic_load(&d->stage) != DIAGNOSING)
            continue;
        const double start_s = bl_now_s();
        d->n_findings = bl_diagnose_excerpt(d->config, &d->recent, d->radio, &d->excerpt, NULL,
                                            d->keys, d->findings);
        d->took_s = bl_now_s() - start_s;
        atomic_store(&d->stage, DIAGNOSED);
    }
    return NULL;
}

bool diagnosis_thread_start(diagnosis_thread *d, bl_arena *arena, const bl_rx_config *config,
                            const bl_radio *radio, const char *keys, bl_error *error)
{
    d->config = config;
    d->radio = radio;
    d->keys = keys;
    d->due_s = bl_now_s() + period_s;
    bl_excerpt_init(&d->excerpt, arena, config->n_antennas);
    bl_wakeup_init(&d->wakeup);
    d->running = bl_arena_check(arena, error) &&
                 bl_thread_start(&d->thread, "diagnosis", diagnose, d, error);
    return d->running;
}

void diagnosis_thread_feed(diagnosis_thread *d, bl_cf32 *const *channels, size_t n_samples)
{
    if (atomic_load(&d->stage) != FILLING)
        return;
    bl_excerpt_add(&d->excerpt, channels, d->config->n_antennas, n_samples);
    /* An excerpt skips silence, and so would never fill with it. */
    d->n_fed += n_samples;
    if (d->excerpt.n_samples >= ENOUGH_SAMPLES || d->n_fed >= 4 * ENOUGH_SAMPLES)
        atomic_store(&d->stage, FILLED);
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

void diagnosis_thread_step(diagnosis_thread *d, const bl_rx_stats *totals, bl_finding *findings,
                           int *n_findings)
{
    const int stage = atomic_load(&d->stage);
    /* Good frames cut the rest after a long search short, so that a fault clears at once. */
    const bool recovered =
        *n_findings && totals->n_frames_ok > d->earlier[0].n_frames_ok && !d->earlier_decoded;
    if (stage == RESTING && (recovered || bl_now_s() >= d->due_s)) {
        d->excerpt.n_samples = d->n_fed = 0;
        memset(d->excerpt.peak_powers, 0, sizeof d->excerpt.peak_powers);
        atomic_store(&d->stage, FILLING);
    } else if (stage == FILLED) {
        d->recent = since(totals, &d->earlier[1]);
        d->earlier_decoded = totals->n_frames_ok > d->earlier[0].n_frames_ok;
        d->earlier[1] = d->earlier[0];
        d->earlier[0] = *totals;
        atomic_store(&d->stage, DIAGNOSING);
        bl_wakeup_signal(&d->wakeup);
    } else if (stage == DIAGNOSED) {
        memcpy(findings, d->findings, sizeof d->findings);
        *n_findings = d->n_findings;
        d->due_s = bl_now_s() + BL_MAX(period_s, rest_for_each_second_s * d->took_s);
        atomic_store(&d->stage, RESTING);
    }
}

void diagnosis_thread_stop(diagnosis_thread *d)
{
    if (!d->running)
        return;
    atomic_store(&d->stopping, true);
    bl_wakeup_signal(&d->wakeup);
    pthread_join(d->thread, NULL);
    d->running = false;
}
