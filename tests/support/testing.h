/* cmocka, and a link to try things on. */
#ifndef BEAMLOOP_TESTING_H
#define BEAMLOOP_TESTING_H

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "core/arena.h"
#include "core/numeric.h"
#include "core/random.h"

#include <beamloop/beamloop.h>

#include <stdlib.h>
#include <string.h>

#define TEST(name) static void name(void **state __attribute__((unused)))
#define CASE cmocka_unit_test
#define RUN_TESTS(...)                                    \
    int main(void)                                        \
    {                                                     \
        const struct CMUnitTest tests[] = {__VA_ARGS__};  \
        return cmocka_run_group_tests(tests, NULL, NULL); \
    }

#define assert_near(value, expected, tolerance) \
    check_near(value, expected, tolerance, #value, __FILE__, __LINE__)
void check_near(double value, double expected, double tolerance, const char *what, const char *file,
                int line);

/* Memory that lasts until the program ends. */
bl_arena *test_arena(void);
void *test_memory(size_t count, size_t size);

/* A whole number from 0 to n - 1. */
int test_below(bl_random *random, int n);

/* Frames of the test pattern, one after another, as some antennas received them. */
typedef struct {
    bl_cf32 *antennas[BL_MAX_ANTENNAS];
    size_t n_samples, starts[256];
} test_recording;

test_recording test_record(const bl_channel_config *channel, int n_frames, size_t n_bytes,
                           size_t n_gap_samples);

/* For bl_rx_config. Frames are kept without their data; `intact` counts those whose data was right.
 */
typedef struct {
    bl_frame frames[512];
    int n_frames, n_intact;
} test_log;

void test_log_frame(void *log, const bl_frame *frame);

void test_push(bl_rx *rx, const test_recording *recording, size_t first, size_t end);

#endif
