/*
 * Spreads a point's trials over threads. They run in batches, which are added up in order and
 * tested for the end one by one, so the batches that other threads ran ahead change nothing.
 */
#include "sweep/trial.h"

#include "core/error.h"
#include "core/numeric.h"
#include "core/thread.h"
#include "sweep/measure.h"

#include <stdatomic.h>

enum { BATCHES_PER_THREAD = 4 };

typedef struct {
    int batch_trials, max_trials, first_batch, n_batches;
    atomic_int n_taken;
    bl_tally tallies[BL_MAX_THREADS * BATCHES_PER_THREAD];
} round_of_batches;

typedef struct {
    round_of_batches *round;
    bl_trials *trials;
    pthread_t thread;
    bool ok;
    bl_error error;
} worker;

static void *work(void *argument)
{
    worker *w = argument;
    round_of_batches *r = w->round;
    for (int i; w->ok && (i = atomic_fetch_add(&r->n_taken, 1)) < r->n_batches;) {
        const int first = (r->first_batch + i) * r->batch_trials;
        w->ok = bl_trials_run(w->trials, first, BL_MIN(r->batch_trials, r->max_trials - first),
                              &r->tallies[i], &w->error);
    }
    return NULL;
}

static bool run_round(worker *workers, int n_threads, bl_error *error)
{
    int n_started = 1; /* any that cannot start leave their share to the others */
    while (n_started < n_threads &&
           bl_thread_start(&workers[n_started].thread, "trials", work, &workers[n_started], NULL))
        n_started++;
    work(&workers[0]);
    bool ok = true;
    for (int i = 0; i < n_started; i++) {
        if (i)
            pthread_join(workers[i].thread, NULL);
        if (!workers[i].ok)
            ok = bl_fail(error, "%s", workers[i].error.message);
    }
    return ok;
}

static double share_done(const bl_point *point, const bl_tally *tally)
{
    /* An error rate settles later than the SINR does. On the uplink it is a by-product. */
    const bool by_bits = tally->bits.n && !bl_measure_is_uplink(point->measure);
    const bl_estimate mean = bl_estimate_ratio(by_bits ? &tally->bits : &tally->sinr);
    const double width_db = bl_to_db(mean.high / mean.value);
    double share = (double)tally->n_errors / point->max_errors;
    if (point->measure != BL_MEASURE_LINK)
        share =
            point->tolerance_db > 0 && width_db >= 0 ? pow(point->tolerance_db / width_db, 2) : 0;
    return fmin(fmax(share, (double)tally->n_trials / point->max_trials), 1);
}

bool bl_point_run(const bl_point *point, int n_threads, bl_tally *tally,
                  bool (*on_progress)(void *context, double share), void *context, bl_error *error)
{
    round_of_batches round = {.batch_trials = bl_measures[point->measure]->batch_trials,
                              .max_trials = point->max_trials};
    const int n_batches = bl_ceil_div(point->max_trials, round.batch_trials);
    worker workers[BL_MAX_THREADS] = {0};
    n_threads = BL_CLAMP(n_threads, 1, BL_MIN(n_batches, BL_MAX_THREADS));
    bool ok = true;
    for (int i = 0; ok && i < n_threads; i++) {
        workers[i] =
            (worker){.round = &round, .trials = bl_trials_create(point, error), .ok = true};
        ok = workers[i].trials != NULL;
    }
    *tally = (bl_tally){0};
    for (double share = 0; ok && share < 1; round.first_batch += round.n_batches) {
        if (on_progress && !on_progress(context, share)) {
            *tally = (bl_tally){0};
            break;
        }
        round.n_batches = BL_MIN(n_threads * BATCHES_PER_THREAD, n_batches - round.first_batch);
        atomic_store(&round.n_taken, 0);
        ok = run_round(workers, n_threads, error);
        for (int i = 0; ok && i < round.n_batches && share < 1; i++) {
            bl_tally_merge(tally, &round.tallies[i]);
            share = share_done(point, tally);
        }
    }
    for (int i = 0; i < n_threads; i++)
        bl_trials_destroy(workers[i].trials);
    return ok;
}
