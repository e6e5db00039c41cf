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
    return i < n_workers ? &rx->workers[i].thread : i == n_workers ? &rx->output_thread : NULL;
}

bool bl_threads_start(bl_rx *rx, bl_error *error)
{
    bl_stage_thread *s;
    for (int i = 0; (s = stage(rx, i)); i++) {
        atomic_store(&s->upstream_done, false);
        s->running = rx->threaded &&
                     bl_thread_start(&s->thread, s == &rx->output_thread ? "output" : "decode",
                                     run_stage, s, error);
        if (rx->threaded && !s->running)
            return false;
    }
    return true;
}

void bl_threads_wake(bl_rx *rx)
{
    /* A live worker copies samples as they come, so that little is left when its frame ends. */
    const uint64_t head = rx->head,
                   n_batch = rx->config.live ? BL_BLOCK_SAMPLES / 2 : 4 * BL_BLOCK_SAMPLES;
    for (bl_worker *w = rx->workers; rx->threaded && w < rx->workers + rx->config.n_threads; w++)
        if (w->n_awaited <= head || (w->n_awaited != UINT64_MAX && head >= w->n_loaded + n_batch))
            bl_wakeup_signal(&w->thread.wakeup);
    while (!rx->threaded && bl_worker_step(&rx->workers[0].thread))
        bl_output_step(&rx->output_thread);
}

void bl_threads_join(bl_rx *rx)
{
    bl_stage_thread *s;
    for (int i = 0; i < rx->config.n_threads; i++) {
        atomic_store(&stage(rx, i)->upstream_done, true);
        bl_wakeup_signal(&stage(rx, i)->wakeup);
    }
    for (int i = 0; (s = stage(rx, i)); i++) {
        atomic_store(&s->upstream_done, true);
        bl_wakeup_signal(&s->wakeup);
        if (s->running)
            pthread_join(s->thread, NULL);
        s->running = false;
    }
    if (!rx->threaded)
        bl_threads_wake(rx);
}
