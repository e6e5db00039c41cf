/*
 * Preloaded into the program, this counts what its real-time threads must never do: allocate, take
 * a lock, or read and write files. A thread is one once real-time priority has been asked for it.
 * The counts go to standard error at the end.
 */
#include <dlfcn.h>
#include <poll.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

enum { MAX_THREADS = 256 };

static _Atomic pthread_t threads[MAX_THREADS];
static atomic_int n_threads;
static atomic_long n_allocations, n_locks, n_transfers;

static void count(atomic_long *counter)
{
    for (int i = 0; i < n_threads; i++)
        *counter += pthread_equal(threads[i], pthread_self()) != 0;
}

#define NEXT(name) ((__typeof__(name) *)next(#name, &(name##_next)))

static void *next(const char *name, _Atomic(void *) *kept)
{
    if (!*kept)
        *kept = dlsym(RTLD_NEXT, name);
    return *kept;
}

static _Atomic(void *) pthread_setschedparam_next, pthread_mutex_lock_next, read_next, pread_next,
    write_next, fwrite_next, fflush_next, poll_next;

int pthread_setschedparam(pthread_t thread, int policy, const struct sched_param *parameters)
{
    threads[n_threads++ % MAX_THREADS] = thread;
    return NEXT(pthread_setschedparam)(thread, policy, parameters);
}

void *glibc_malloc(size_t size) __asm__("__libc_malloc");
void *glibc_calloc(size_t n, size_t size) __asm__("__libc_calloc");
void *glibc_realloc(void *block, size_t size) __asm__("__libc_realloc");

void *malloc(size_t size)
{
    count(&n_allocations);
    return glibc_malloc(size);
}

void *calloc(size_t n, size_t size)
{
    count(&n_allocations);
    return glibc_calloc(n, size);
}

void *realloc(void *block, size_t size)
{
    count(&n_allocations);
    return glibc_realloc(block, size);
}

int pthread_mutex_lock(pthread_mutex_t *mutex)
{
    count(&n_locks);
    return NEXT(pthread_mutex_lock)(mutex);
}

ssize_t read(int fd, void *bytes, size_t n_bytes)
{
    count(&n_transfers);
    return NEXT(read)(fd, bytes, n_bytes);
}

ssize_t pread(int fd, void *bytes, size_t n_bytes, off_t offset)
{
    count(&n_transfers);
    return NEXT(pread)(fd, bytes, n_bytes, offset);
}

ssize_t write(int fd, const void *bytes, size_t n_bytes)
{
    count(&n_transfers);
    return NEXT(write)(fd, bytes, n_bytes);
}

size_t fwrite(const void *items, size_t size, size_t n, FILE *file)
{
    count(&n_transfers);
    return NEXT(fwrite)(items, size, n, file);
}

int fflush(FILE *file)
{
    count(&n_transfers);
    return NEXT(fflush)(file);
}

int poll(struct pollfd *files, nfds_t n_files, int timeout_ms)
{
    count(&n_transfers);
    return NEXT(poll)(files, n_files, timeout_ms);
}

__attribute__((destructor)) static void report(void)
{
    fprintf(stderr, "real-time threads: %d, allocations: %ld, locks: %ld, transfers: %ld\n",
            (int)n_threads, (long)n_allocations, (long)n_locks, (long)n_transfers);
}
