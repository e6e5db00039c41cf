#include "support/testing.h"

#include "mac/arq.h"

#include <pthread.h>
#include <sched.h>

enum { N_MESSAGES = 200, DELAY = 3 };

static bl_arq *sender, *receiver;

static bool put_numbered(int number)
{
    uint8_t data[BL_MAX_MESSAGE_BYTES];
    const int n_bytes = number * 677 % 2049;
    bl_test_pattern(number, data, n_bytes);
    return number < N_MESSAGES && bl_arq_put(sender, number, data, n_bytes);
}

/* Returns the count so far, or -1 once a message was not the next. */
static int take_numbered(int n_taken)
{
    bl_message m;
    uint8_t expected[BL_MAX_MESSAGE_BYTES];
    for (; n_taken >= 0 && bl_arq_peek(receiver, &m); bl_arq_pop(receiver, &m)) {
        bl_test_pattern(n_taken, expected, m.n_bytes);
        const bool right = m.kind == n_taken && m.n_bytes == n_taken * 677 % 2049 &&
                           !memcmp(m.data, expected, m.n_bytes);
        n_taken = right ? n_taken + 1 : -1;
    }
    return n_taken;
}

/* One frame each way, of which so many in 20 are lost. */
static void exchange(bl_random *random, int frame, int loss, uint16_t *acks)
{
    if (test_below(random, 20) >= loss)
        bl_arq_acknowledge(sender, acks[frame % DELAY]);
    bl_arq_tick(sender, DELAY);
    const bl_segment segment = bl_arq_take(sender, test_below(random, 900), frame);
    if (test_below(random, 20) >= loss)
        bl_arq_receive(receiver, &segment);
    acks[frame % DELAY] = (uint16_t)bl_arq_n_received(receiver);
}

static void reset(void)
{
    sender = bl_arq_create(test_arena(), 2, (bl_arq_sizes){16384, 32768, 16});
    receiver = sender + 1;
}

TEST(a_stream_delivers_in_order_through_loss_and_past_its_16_bit_offsets)
{
    for (int loss = 0; loss < 10; loss++) {
        bl_random random = bl_random_stream(loss, 0);
        uint16_t acks[DELAY] = {0};
        int n_taken = 0;
        reset();
        for (int frame = 0, n_put = 0; frame < 20000 && n_taken < N_MESSAGES; frame++) {
            n_put += put_numbered(n_put);
            exchange(&random, frame, loss, acks);
            n_taken = take_numbered(n_taken);
        }
        assert_int_equal(n_taken, N_MESSAGES);
        assert_true(receiver->n_received > 65536);
    }
}

TEST(block_acknowledgements_have_only_the_lost_bytes_sent_again)
{
    bl_random random = {3};
    uint64_t bitmaps[DELAY] = {0}, bitmap = 0, n_sent = 0, n_lost = 0;
    uint32_t acks[DELAY] = {0};
    int n_taken = 0;
    reset();
    for (int frame = 0, n_put = 0; frame < 20000 && n_taken < N_MESSAGES; frame++) {
        n_put += put_numbered(n_put);
        bl_arq_settle(sender, frame - DELAY, bitmaps[frame % DELAY]);
        bl_arq_acknowledge(sender, acks[frame % DELAY]);
        const bl_segment segment = bl_arq_take(sender, test_below(&random, 900), frame);
        const bool arrives = test_below(&random, 10) > 2;
        if (arrives)
            bl_arq_receive(receiver, &segment);
        n_sent += segment.n_bytes;
        n_lost += arrives ? 0 : segment.n_bytes;
        bitmaps[frame % DELAY] = bitmap = bitmap << 1 | arrives;
        acks[frame % DELAY] = (uint32_t)bl_arq_n_received(receiver);
        n_taken = take_numbered(n_taken);
    }
    assert_int_equal(n_taken, N_MESSAGES);
    assert_int_equal(n_sent, bl_arq_n_received(receiver) + n_lost);
}

TEST(a_host_that_takes_nothing_stops_the_acknowledgements_and_loses_nothing)
{
    bl_random random = {1};
    uint16_t acks[DELAY] = {0};
    int n_put = 0, n_taken = 0;
    reset();
    for (int frame = 0; frame < 5000; frame++) {
        n_put += put_numbered(n_put);
        exchange(&random, frame, 0, acks);
        if (frame == 999)
            assert_int_equal(bl_arq_n_acked(sender), receiver->sizes.receive_bytes);
        n_taken = frame < 1000 ? 0 : take_numbered(n_taken);
    }
    assert_int_equal(n_taken, N_MESSAGES);
}

TEST(a_restart_waits_until_the_host_has_what_was_acknowledged)
{
    reset();
    assert_true(put_numbered(0) && put_numbered(1));
    const bl_segment segment = bl_arq_take(sender, 900, 0);
    bl_arq_receive(receiver, &segment);
    bl_arq_restart(receiver, 7);
    bl_arq_receive(receiver, &segment);
    assert_int_equal(bl_arq_n_received(receiver), 0);
    assert_false(bl_arq_follow_restart(receiver));
    assert_int_equal(take_numbered(0), 2);
    assert_true(bl_arq_follow_restart(receiver));
    assert_false(bl_arq_awaits_host(receiver));
    bl_arq_receive(receiver, &segment);
    assert_int_equal(take_numbered(0), 2);
}

static atomic_int n_hosted;

static void *host(void *unused)
{
    for (int n_put = 0; n_hosted >= 0 && n_hosted < N_MESSAGES; sched_yield()) {
        bl_arq_follow_restart(receiver);
        n_put += put_numbered(n_put);
        n_hosted = take_numbered(n_hosted);
    }
    return unused;
}

TEST(the_host_may_be_another_thread)
{
    bl_random random = {2};
    uint16_t acks[DELAY] = {0};
    pthread_t thread;
    reset();
    bl_arq_restart(receiver, 7);
    assert_int_equal(pthread_create(&thread, NULL, host, NULL), 0);
    for (int frame = 0; n_hosted >= 0 && n_hosted < N_MESSAGES; frame++, sched_yield())
        exchange(&random, frame, 2, acks);
    pthread_join(thread, NULL);
    assert_int_equal(n_hosted, N_MESSAGES);
}

RUN_TESTS(CASE(a_stream_delivers_in_order_through_loss_and_past_its_16_bit_offsets),
          CASE(block_acknowledgements_have_only_the_lost_bytes_sent_again),
          CASE(a_host_that_takes_nothing_stops_the_acknowledgements_and_loses_nothing),
          CASE(a_restart_waits_until_the_host_has_what_was_acknowledged),
          CASE(the_host_may_be_another_thread))
