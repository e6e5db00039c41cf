/* Two ends of a link, with frames passed between them as bytes. */
#include "support/testing.h"

#include "link/mac.h"

static const double step_s = 0.002;
enum { MAX_HEARD = 600 };

typedef struct {
    bl_link_mac mac;
    bl_arq *stream;
    uint32_t n_put, n_taken;
} end;

static bl_frame heard[MAX_HEARD];
static int n_heard;

static end *make_end(uint64_t seed, uint32_t link)
{
    end *e = test_memory(1, sizeof *e);
    e->stream = bl_arq_create(test_arena(), 1, (bl_arq_sizes){1 << 16, 1 << 16, 32});
    bl_link_mac_init(
        &e->mac, &(bl_link_config){.link = link,
                                   .seed = seed,
                                   .n_antennas = 1,
                                   .rates = {.allowed = 0xff, .min_streams = 1, .max_streams = 1},
                                   .symbol_s = 3e-5,
                                   .n_cells = 192,
                                   .host.streams = e->stream});
    return e;
}

/* Numbered messages, which must come in order. */
static void serve(end *e, bool takes)
{
    static bl_message m;
    uint8_t data[500];
    for (; takes && bl_arq_peek(e->stream, &m); bl_arq_pop(e->stream, &m)) {
        bl_test_pattern(e->n_taken++, data, sizeof data);
        assert_int_equal(m.n_bytes, sizeof data);
        assert_memory_equal(m.data, data, sizeof data);
    }
    if (bl_arq_follow_restart(e->stream))
        e->n_put = e->n_taken = 0;
    while (e->mac.n_pairings && bl_arq_n_unsent(e->stream) < e->stream->max_unsent) {
        bl_test_pattern(e->n_put, data, sizeof data);
        if (!bl_arq_put(e->stream, 0, data, sizeof data))
            break;
        e->n_put++;
    }
}

static void pass(end *from, end *to, double now_s, bool arrives)
{
    bl_frame frame = {.effective_sinr_db = 10};
    if (!bl_link_mac_next(&from->mac, now_s, &frame.packet, &frame.mode) || !arrives)
        return;
    if (n_heard < MAX_HEARD) {
        heard[n_heard] = frame;
        heard[n_heard++].packet.data =
            memcpy(test_memory(frame.packet.n_bytes, 1), frame.packet.data, frame.packet.n_bytes);
    }
    bl_link_mac_receive(&to->mac, &frame, now_s);
}

static double run(end *a, end *b, double now_s, int n_steps, double loss, bl_random *random)
{
    for (int i = 0; i < n_steps; i++, now_s += step_s) {
        serve(a, true);
        serve(b, true);
        pass(a, b, now_s, bl_random_uniform(random, 0, 1) >= loss);
        pass(b, a, now_s, bl_random_uniform(random, 0, 1) >= loss);
    }
    return now_s;
}

TEST(messages_arrive_in_order_through_loss_and_an_outage)
{
    for (int seed = 0; seed < 20; seed++) {
        bl_random random = bl_random_stream(seed, 0);
        end *a = make_end(2 * seed, 0), *b = make_end(2 * seed + 1, 0);
        double now_s = run(a, b, 0, 300, 0.03 * seed, &random);
        now_s = run(a, b, now_s, 300, 1, &random);
        assert_false(bl_link_mac_is_up(&a->mac, now_s));
        const uint32_t n_before = b->n_taken;
        run(a, b, now_s, 300, 0.03 * seed, &random);
        assert_true(n_before > 5 && b->n_taken > n_before + 5);
        assert_int_equal(a->mac.n_pairings + b->mac.n_pairings, 2);
    }
}

TEST(a_restarted_end_pairs_again_and_recorded_frames_do_no_harm)
{
    bl_random random = {1};
    end *a = make_end(1, 0), *b = make_end(2, 0);
    n_heard = 0;
    double now_s = run(a, b, 0, 100, 0, &random);
    const int n_recorded = n_heard;
    b = make_end(3, 0);
    for (int i = 0; i < 3 * n_recorded; i++) {
        bl_link_mac_receive(&a->mac, &heard[i % n_recorded], now_s);
        bl_link_mac_receive(&b->mac, &heard[i % n_recorded], now_s);
        now_s = run(a, b, now_s, 1, 0, &random);
    }
    assert_int_equal(a->mac.n_pairings, 2);
    assert_int_equal(b->mac.n_pairings, 1);
    assert_true(a->n_taken > 500 && b->n_taken > 500);
}

TEST(ends_of_another_name_never_pair)
{
    bl_random random = {1};
    end *a = make_end(1, 0), *b = make_end(2, 7);
    run(a, b, 0, 200, 0, &random);
    assert_int_equal(a->mac.n_pairings + b->mac.n_pairings, 0);
    assert_true(a->mac.n_foreign_frames > 10);
}

TEST(a_host_that_takes_nothing_holds_the_sender_back_without_waste)
{
    bl_random random = {1};
    end *a = make_end(1, 0), *b = make_end(2, 0);
    double now_s = run(a, b, 0, 50, 0, &random);
    for (int i = 0; i < 500; i++, now_s += step_s) {
        serve(a, true);
        pass(a, b, now_s, true);
        pass(b, a, now_s, true);
    }
    assert_int_equal(a->stream->n_sent, bl_arq_receive_limit(b->stream));
    assert_true(a->mac.out.n_frames < 100);
    const uint32_t n_before = b->n_taken;
    run(a, b, now_s, 100, 0, &random);
    assert_true(b->n_taken > n_before + 300);
}

RUN_TESTS(CASE(messages_arrive_in_order_through_loss_and_an_outage),
          CASE(a_restarted_end_pairs_again_and_recorded_frames_do_no_harm),
          CASE(ends_of_another_name_never_pair),
          CASE(a_host_that_takes_nothing_holds_the_sender_back_without_waste))
