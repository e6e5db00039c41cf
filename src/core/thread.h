#ifndef BEAMLOOP_CORE_THREAD_H
#define BEAMLOOP_CORE_THREAD_H

#include <beamloop/types.h>

#include <pthread.h>

/* Starts a named thread that takes no signals, which leaves those to the program's own threads. */
bool bl_thread_start(pthread_t *thread, const char *name, void *(*run)(void *), void *argument,
                     bl_error *error);

/* All are below the kernel's interrupt threads, which bring the samples. A paced air stands for
 * those. */
typedef enum { BL_PRIORITY_DECODING = 19, BL_PRIORITY_STREAMING, BL_PRIORITY_AIR } bl_priority;

/* Asks for real-time scheduling, and returns whether it was granted. */
bool bl_thread_go_real_time(pthread_t thread, bl_priority priority);

/* The cores that this process may use. */
int bl_core_count(void);

/* Seconds on a clock that never steps. */
double bl_now_s(void);

/* For the timed waits of pthreads, which go by the wall clock. */
struct timespec bl_deadline_in(int milliseconds);

#endif
