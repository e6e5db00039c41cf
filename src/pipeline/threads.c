/* Maps the stages onto threads, or onto the caller's. */
#include "pipeline/pipeline.h"

#include "core/thread.h"

static void *run_stage(void *argument)
{
    bl_stage_thread *self = argument;
    for (;;) {
        const bool upstream_done = atomic_load(&self->upstream_done);
        if (self->step(self))
            continue;
        if (upstream_done && !self->busy)
            return NULL;
        bl_wakeup_wait(&self->wakeup);
    }
}

/* In the order that samples pass them. */
static bl_stage_thread *stage(bl_rx *rx, int i)
{
    const int n_workers = rx->config.n_threads;
    if (i > n_workers)
        return i == n_workers + 1 ? &rx->output_thread : NULL;
    return i ? &rx->workers[i - 1].thread : &rx->sync_thread;
}

bool bl_threads_start(bl_rx *rx, bl_error *error)
{
    bl_stage_thread *s;
    for (int i = 0; (s = stage(rx, i)); i++) {
        atomic_store(&s->upstream_done, false);
        const char *name = i == 0 ? "sync" : s == &rx->output_thread ? "output" : "decode";
        const bool own_thread = i == 0 ? rx->sync_threaded : rx->threaded;
        s->running = own_thread && bl_thread_start(&s->thread, name, run_stage, s, error);
        if (own_thread && !s->running)
            return false;
    }
    return true;
}

void bl_threads_wake(bl_rx *rx)
{
    if (rx->sync_threaded) {
        bl_wakeup_signal(&rx->sync_thread.wakeup);
        return;
    }
    for (bool progress = true; progress;) {
        progress = bl_sync_step(&rx->sync_thread);
        while (!rx->threaded && bl_decode_step(&rx->workers[0].thread) &&
               bl_output_step(&rx->output_thread))
            progress = true;
    }
}

void bl_threads_wait_for_room(bl_rx *rx)
{
    bl_wakeup_wait(rx->sync_threaded ? &rx->space_wakeup : &rx->sync_thread.wakeup);
    bl_threads_wake(rx);
}

void bl_threads_join(bl_rx *rx)
{
    bl_stage_thread *s;
    for (int i = 0; (s = stage(rx, i)); i++) {
        atomic_store(&s->upstream_done, true);
        bl_wakeup_signal(&s->wakeup);
        if (s->running)
            pthread_join(s->thread, NULL);
        else if (i == 0 && rx->threaded && !rx->sync_threaded && rx->output_thread.running)
            run_stage(s);
        s->running = false;
    }
    if (!rx->threaded)
        bl_threads_wake(rx);
}
