#include "support/testing.h"

#include "core/ring.h"
#include "core/samples.h"
#include "core/thread.h"
#include "core/wakeup.h"

enum { N_ITEMS = 100000 };

static bl_ring ring;
static bl_wakeup has_item, has_room;

static void *produce(void *unused)
{
    for (uint64_t i = 0; i < N_ITEMS; i++) {
        uint64_t *slot;
        while (!(slot = bl_ring_claim(&ring)))
            bl_wakeup_wait(&has_room);
        slot[0] = i;
        slot[1] = ~i;
        bl_ring_push(&ring);
        bl_wakeup_signal(&has_item);
    }
    return unused;
}

TEST(items_cross_threads_whole_and_in_order)
{
    bl_ring_init(&ring, test_arena(), 7, 2 * sizeof(uint64_t));
    bl_wakeup_init(&has_item);
    bl_wakeup_init(&has_room);
    pthread_t thread;
    assert_true(bl_thread_start(&thread, "producer", produce, NULL, NULL));
    int n_wrong = 0;
    for (uint64_t i = 0; i < N_ITEMS; i++) {
        const uint64_t *slot;
        while (!(slot = bl_ring_peek(&ring)))
            bl_wakeup_wait(&has_item);
        n_wrong += slot[0] != i || slot[1] != ~i;
        bl_ring_pop(&ring);
        bl_wakeup_signal(&has_room);
    }
    pthread_join(thread, NULL);
    assert_int_equal(n_wrong, 0);
    assert_int_equal(bl_ring_fill(&ring), 0);
}

TEST(samples_read_on_across_the_wrap)
{
    bl_samples samples;
    assert_true(bl_samples_map(&samples, 2, 1000, NULL));
    const uint64_t index = (1ull << 33) / samples.capacity * samples.capacity - 2;
    volatile bl_cf32 *before = bl_samples_at(&samples, 1, index);
    before[5] = 7;
    assert_true(*(volatile bl_cf32 *)bl_samples_at(&samples, 1, index + 5) == 7);
    assert_true(bl_samples_at(&samples, 1, index + 5) < before);
    bl_samples_unmap(&samples);
}

RUN_TESTS(CASE(items_cross_threads_whole_and_in_order), CASE(samples_read_on_across_the_wrap))
