#include "core/thread.h"

#include "core/error.h"

#include <sched.h>
#include <signal.h>
#include <string.h>
#include <time.h>

bool bl_thread_start(pthread_t *thread, const char *name, void *(*run)(void *), void *argument,
                     bl_error *error)
{
    sigset_t all, before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    const int status = pthread_create(thread, NULL, run, argument);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    if (status != 0)
        return bl_fail_as(MEMORY, error, "cannot start the %s thread: %s", name, strerror(status));
    pthread_setname_np(*thread, name);
    return true;
}

bool bl_thread_go_real_time(pthread_t thread, bl_priority priority)
{
    return pthread_setschedparam(thread, SCHED_FIFO, &(struct sched_param){(int)priority}) == 0;
}

int bl_core_count(void)
{
    cpu_set_t cores;
    return sched_getaffinity(0, sizeof cores, &cores) == 0 ? CPU_COUNT(&cores) : 1;
}

double bl_now_s(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec * 1e-9;
}

struct timespec bl_deadline_in(int milliseconds)
{
    struct timespec until;
    clock_gettime(CLOCK_REALTIME, &until);
    until.tv_nsec += milliseconds * 1000000L;
    until.tv_sec += until.tv_nsec / 1000000000;
    until.tv_nsec %= 1000000000;
    return until;
}
