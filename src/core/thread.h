#ifndef BEAMLOOP_CORE_THREAD_H
#define BEAMLOOP_CORE_THREAD_H

#include <beamloop/types.h>

#include <pthread.h>

/* Starts a named thread that takes no signals, which leaves those to the program's own threads. */
bool bl_thread_start(pthread_t *thread, const char *name, void *(*run)(void *), void *argument,
                     bl_error *error);

/* Asks for real-time scheduling of the calling thread, and returns whether it was granted. */
bool bl_thread_go_real_time(void);

/* The cores that this process may use. */
int bl_core_count(void);

/* Seconds on a clock that never steps. */
double bl_now_s(void);

/* For the timed waits of pthreads, which go by the wall clock. */
struct timespec bl_deadline_in(int milliseconds);

#endif
