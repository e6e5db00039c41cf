/* Threads that share out the items of one job at a time. The caller is one of them. */
#ifndef BEAMLOOP_CORE_POOL_H
#define BEAMLOOP_CORE_POOL_H

#include "core/arena.h"
#include "core/wakeup.h"

#include <pthread.h>

typedef struct bl_pool bl_pool;

typedef struct {
    bl_wakeup wakeup;
    bl_pool *pool;
    pthread_t thread;
} bl_pool_worker;

struct bl_pool {
    bl_pool_worker workers[BL_MAX_THREADS]; /* the first stands for the caller */
    int n_threads;
    void (*work)(void *context, int item, int thread);
    void *context;
    int n_items;
    atomic_int n_taken, n_busy;
    atomic_uint n_jobs;
    atomic_bool closing;
};

/* Stop it even if this fails. A zeroed pool may be stopped too. */
bool bl_pool_start(bl_pool *pool, int n_threads, bl_error *error);
void bl_pool_stop(bl_pool *pool);

/* For a real-time caller, which must not wait for threads of lower priority. */
void bl_pool_go_real_time(bl_pool *pool);

/* Returns when every item is done. */
void bl_pool_run(bl_pool *pool, void (*work)(void *context, int item, int thread), void *context,
                 int n_items);

#endif
