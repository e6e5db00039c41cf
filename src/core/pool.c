#include "core/pool.h"

#include "core/thread.h"

static void take_items(bl_pool *pool, int thread)
{
    for (int item; (item = atomic_fetch_add(&pool->n_taken, 1)) < pool->n_items;)
        pool->work(pool->context, item, thread);
}

static void *serve(void *argument)
{
    bl_pool_worker *self = argument;
    bl_pool *pool = self->pool;
    for (unsigned n_done = 0; !atomic_load(&pool->closing); bl_wakeup_wait(&self->wakeup)) {
        if (atomic_load(&pool->n_jobs) == n_done)
            continue;
        n_done++;
        take_items(pool, (int)(self - pool->workers));
        atomic_fetch_sub(&pool->n_busy, 1);
        bl_wakeup_signal(&pool->workers[0].wakeup);
    }
    return NULL;
}

bool bl_pool_start(bl_pool *pool, int n_threads, bl_error *error)
{
    for (pool->n_threads = 0; pool->n_threads < n_threads; pool->n_threads++) {
        bl_pool_worker *worker = &pool->workers[pool->n_threads];
        worker->pool = pool;
        bl_wakeup_init(&worker->wakeup);
        if (pool->n_threads && !bl_thread_start(&worker->thread, "decode", serve, worker, error))
            return false;
    }
    return true;
}

void bl_pool_stop(bl_pool *pool)
{
    atomic_store(&pool->closing, true);
    for (; pool->n_threads > 1; pool->n_threads--) {
        bl_wakeup_signal(&pool->workers[pool->n_threads - 1].wakeup);
        pthread_join(pool->workers[pool->n_threads - 1].thread, NULL);
    }
}

void bl_pool_go_real_time(bl_pool *pool)
{
    for (int i = 1; i < pool->n_threads; i++)
        bl_thread_go_real_time(pool->workers[i].thread, BL_PRIORITY_DECODING);
}

void bl_pool_run(bl_pool *pool, void (*work)(void *, int, int), void *context, int n_items)
{
    pool->work = work;
    pool->context = context;
    pool->n_items = n_items;
    atomic_store(&pool->n_taken, 0);
    atomic_store(&pool->n_busy, pool->n_threads - 1);
    atomic_fetch_add(&pool->n_jobs, 1);
    for (int i = 1; i < pool->n_threads; i++)
        bl_wakeup_signal(&pool->workers[i].wakeup);
    take_items(pool, 0);
    while (atomic_load(&pool->n_busy))
        bl_wakeup_wait(&pool->workers[0].wakeup);
}
