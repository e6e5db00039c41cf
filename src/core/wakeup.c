#include "core/wakeup.h"

#include <errno.h>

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
