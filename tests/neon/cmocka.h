/* As much of cmocka as the kernel tests use, so that a cross build needs only the C library. */
#ifndef BEAMLOOP_NEON_CMOCKA_H
#define BEAMLOOP_NEON_CMOCKA_H

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

struct CMUnitTest {
    const char *name;
    void (*run)(void **state);
};

#define cmocka_unit_test(test) \
    {                          \
#test, test            \
    }
#define cmocka_run_group_tests(tests, setup, teardown) \
    run_each(tests, (int)(sizeof(tests) / sizeof *(tests)))

#define print_message printf
#define print_error printf
#define _fail(file, line) (printf("%s:%d: failed\n", file, line), exit(1))
#define fail_msg(...) (printf(__VA_ARGS__), printf("\n"), _fail(__FILE__, __LINE__))
#define assert_true(condition) ((condition) ? (void)0 : fail_msg("not true: %s", #condition))
#define assert_non_null(pointer) assert_true((pointer) != NULL)
#define assert_int_equal(a, b) assert_true((a) == (b))
#define assert_in_range(value, low, high) assert_true((value) >= (low) && (value) <= (high))
#define assert_memory_equal(a, b, size) assert_true(memcmp(a, b, size) == 0)

/* Each test has a process of its own, which a failure ends. */
static inline int run_each(const struct CMUnitTest *tests, int n_tests)
{
    int n_failed = 0;
    setvbuf(stdout, NULL, _IOLBF, 0);
    for (int i = 0; i < n_tests; i++) {
        const pid_t child = fork();
        if (child == 0) {
            tests[i].run(NULL);
            exit(0);
        }
        int status = -1;
        if (child > 0)
            waitpid(child, &status, 0);
        printf("%s %s\n", status ? "FAIL" : "ok  ", tests[i].name);
        n_failed += status != 0;
    }
    printf("%d passed, %d failed\n", n_tests - n_failed, n_failed);
    return n_failed > 0;
}

#endif
