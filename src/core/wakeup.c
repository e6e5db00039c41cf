#include "core/wakeup.h"

#include <errno.h>
#include <stdbool.h>
#include <time.h>

enum { IDLE, SIGNALLED, SLEEPING };

void bl_wakeup_init(bl_wakeup *wakeup)
{
    atomic_init(&wakeup->state, IDLE);
    sem_init(&wakeup->semaphore, 0, 0);
}

void bl_wakeup_signal(bl_wakeup *wakeup)
{
    if (atomic_exchange(&wakeup->state, SIGNALLED) == SLEEPING)
        sem_post(&wakeup->semaphore);
}

void bl_wakeup_wait(bl_wakeup *wakeup)
{
    int expected = IDLE;
    if (atomic_compare_exchange_strong(&wakeup->state, &expected, SLEEPING))
        while (sem_wait(&wakeup->semaphore) != 0 && errno == EINTR)
            continue;
    atomic_exchange(&wakeup->state, IDLE);
}

void bl_wakeup_wait_for(bl_wakeup *wakeup, double timeout_s)
{
    struct timespec until;
    clock_gettime(CLOCK_MONOTONIC, &until);
    until.tv_nsec += (long)(timeout_s * 1e9);
    until.tv_sec += until.tv_nsec / 1000000000;
    until.tv_nsec %= 1000000000;
    int expected = IDLE;
    const bool timed_out = atomic_compare_exchange_strong(&wakeup->state, &expected, SLEEPING) &&
                           sem_clockwait(&wakeup->semaphore, CLOCK_MONOTONIC, &until) != 0;
    /* A signal just after the timeout leaves a count behind, which only makes one wait end early.
     */
    if (atomic_exchange(&wakeup->state, IDLE) == SIGNALLED && timed_out)
        sem_trywait(&wakeup->semaphore);
}
