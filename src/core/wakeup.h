/* A wake-up event that resets itself: one thread waits on it, and any may signal it. */
#ifndef BEAMLOOP_CORE_WAKEUP_H
#define BEAMLOOP_CORE_WAKEUP_H

#include <semaphore.h>
#include <stdatomic.h>

/* Signalling takes no lock, and makes no system call unless the waiter sleeps. */
typedef struct {
    _Alignas(64) atomic_int state;
    sem_t semaphore;
} bl_wakeup;

/* On Linux a semaphore holds no resource, so the event needs no teardown. */
void bl_wakeup_init(bl_wakeup *wakeup);
void bl_wakeup_signal(bl_wakeup *wakeup);

/* Sleeps, unless the event was signalled since the last wait. */
void bl_wakeup_wait(bl_wakeup *wakeup);

/* The same, for at most so long. It may also end early. */
void bl_wakeup_wait_for(bl_wakeup *wakeup, double timeout_s);

#endif
