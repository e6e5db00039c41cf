/* A program that links the static library, and asks for nothing, has OpenBLAS on one thread. */
#include "support/testing.h"

#include "core/thread.h"

#include <dirent.h>
#include <stdio.h>

int openblas_get_num_threads(void) __attribute__((weak));

static int count_threads(void)
{
    DIR *tasks = opendir("/proc/self/task");
    int count = 0;
    assert_non_null(tasks);
    for (const struct dirent *entry; tasks && (entry = readdir(tasks));)
        count += entry->d_name[0] != '.';
    if (tasks)
        closedir(tasks);
    return count;
}

TEST(openblas_has_one_thread_and_no_idle_pool)
{
    if (!openblas_get_num_threads || bl_core_count() < 2) {
        puts("skipping: this needs OpenBLAS and two cores");
        skip();
        return;
    }
    assert_int_equal(openblas_get_num_threads(), 1);
#ifndef __SANITIZE_THREAD__ /* which has a thread of its own */
    assert_int_equal(count_threads(), 1);
#else
    (void)count_threads;
#endif
}

RUN_TESTS(CASE(openblas_has_one_thread_and_no_idle_pool))
