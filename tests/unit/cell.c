#include "support/testing.h"

#include "cell/mobile.h"
#include "cell/uplink.h"

static bl_layout layout;

static const bl_layout *default_layout(void)
{
    bl_profile profile;
    assert_true(bl_profile_load(&profile, "ofdma", NULL));
    assert_true(bl_layout_init(&layout, test_arena(), &profile, NULL));
    return &layout;
}

static int below(bl_random *random, int n)
{
    return (int)(bl_random_bits(random) % (uint64_t)n);
}

static void draw_control(const bl_layout *l, bl_random *random, bl_control *c)
{
    static const uint8_t data[64] = {1, 2, 3};
    c->n_grants = 1 + below(random, 8);
    c->n_segments = below(random, 3);
    for (bl_grant *g = c->grants; g < c->grants + c->n_grants; g++) {
        *g = (bl_grant){.kind = below(random, BL_GRANT_REFUSAL + 1),
                        .address = (uint16_t)below(random, 65536),
                        .block = below(random, l->n_blocks),
                        .layer = below(random, BL_MAX_SHARE),
                        .mcs = l->lowest_mcs + below(random, 4),
                        .sounder = below(random, BL_SOUNDERS + 1) - 1,
                        .advance_samples = bl_random_uniform(random, -500, 500),
                        .shift_subcarriers = bl_random_uniform(random, -1, 1),
                        .power_db = bl_random_uniform(random, -60, 10),
                        .ack = (uint16_t)below(random, 65536)};
        bl_grant_round(l, g);
    }
    for (int i = 0; i < c->n_segments; i++)
        c->segments[i] = (bl_segment){7, (uint16_t)below(random, 3), below(random, 64), data};
}

TEST(control_survives_its_bytes)
{
    const bl_layout *l = default_layout();
    static bl_control sent, got;
    static uint8_t bytes[BL_MAX_PACKET_BYTES];
    bl_random random = {1};
    for (int trial = 0; trial < 1000; trial++) {
        draw_control(l, &random, &sent);
        const int n = bl_control_write(l, &sent, bytes);
        assert_int_equal(bl_control_read(l, bytes, n, &got), BL_CONTROL_OK);
        assert_int_equal(got.n_grants, sent.n_grants);
        assert_int_equal(got.n_segments, sent.n_segments);
        for (int i = 0; i < sent.n_grants; i++) {
            const bl_grant *a = &sent.grants[i], *b = &got.grants[i];
            assert_true(a->kind == b->kind && a->address == b->address && a->ack == b->ack &&
                        bl_grant_slot(a) == bl_grant_slot(b) && a->mcs == b->mcs &&
                        a->sounder == b->sounder && a->advance_samples == b->advance_samples &&
                        a->shift_subcarriers == b->shift_subcarriers && a->power_db == b->power_db);
        }
    }
}

typedef struct {
    int n_messages, n_joins;
} tally;

static void *on_start(void *context, void *peer, int user, bl_stream *stream)
{
    (void)peer, (void)user, (void)stream;
    return context;
}

static void on_any_message(void *context, void *peer, int kind, const uint8_t *data, int n_bytes)
{
    (void)context, (void)peer, (void)kind, (void)data;
    assert_in_range(n_bytes, 0, BL_MAX_MESSAGE_BYTES);
}

static void on_event(void *context, bl_mobile_event event)
{
    ((tally *)context)->n_joins += event == BL_MOBILE_JOINED;
}

/* Reads the two codes of a ranging burst, as a base would. */
static uint16_t token_of(const bl_layout *l, const bl_mobile_burst *burst)
{
    bl_uplink_tx tx;
    bl_uplink_tx_init(&tx, test_arena(), l);
    const int at = (int)llround(burst->packet_at - (double)burst->at_sample) - l->uplink_at;
    int best[2] = {0};
    for (int part = 0; part < 2; part++) {
        float best_power = 0;
        for (int code = 0; code < (part ? BL_SECOND_CODES : BL_FIRST_CODES); code++) {
            bl_uplink_tx_range(&tx, code, BL_FIRST_CODES + code, 0, 0);
            bl_cf32 sum = 0;
            for (int i = 0, k = l->ranging_at + part * l->n_part; i < l->n_part; i++, k++)
                sum += burst->samples[at + k] * conjf(tx.frame[k]);
            best[part] = bl_power(sum) > best_power ? code : best[part];
            best_power = BL_MAX(best_power, bl_power(sum));
        }
    }
    return bl_token(burst->frame, best[0], best[1]);
}

/* Damage that the CRC let through: every fourth message has some bytes changed, or is cut short. */
TEST(damaged_control_keeps_a_mobile_in_its_frame_and_power_and_it_recovers)
{
    const bl_layout *l = default_layout();
    static bl_control c;
    tally t = {0};
    const bl_mobile_config config = {.user = 7,
                                     .downlink_hz = 2.45e9,
                                     .stream_user = {&t, on_start, on_any_message},
                                     .on_event = on_event};
    bl_mobile *mobile = bl_mobile_create(l, &config, NULL);
    bl_grant own = {.kind = BL_GRANT_MEMBER, .address = 9, .mcs = BL_MCS_QPSK_1_2, .sounder = -1};
    bl_random random = {2};
    int n_packets = 0;
    for (c.frame = 0; c.frame < 1200; c.frame++) {
        static uint8_t bytes[BL_MAX_PACKET_BYTES];
        draw_control(l, &random, &c);
        c.grants[0] = own;
        int n = bl_control_write(l, &c, bytes);
        const bool damaged = c.frame % 4 == 3;
        for (int i = 0; damaged && i < 3; i++)
            bytes[below(&random, i ? n : 22)] = (uint8_t)below(&random, 256);
        n = damaged && !below(&random, 4) ? below(&random, n) : n;
        uint8_t *exact = malloc(n + !n); /* so that a sanitizer sees any overrun */
        memcpy(exact, bytes, n);
        const bl_frame frame = {.status = BL_FRAME_OK,
                                .sample = (uint64_t)c.frame * l->n_frame,
                                .packet = {.data = exact, .n_bytes = n}};
        const bl_mobile_burst *burst = bl_mobile_hear(mobile, &frame);
        free(exact);
        if (!burst)
            continue;
        const double due = (double)(c.frame + l->grant_delay) * l->n_frame + l->uplink_at;
        assert_near(burst->packet_at, due, l->max_late);
        assert_near(burst->shift_hz, 0, 0.5 * l->rate_hz / l->grid->n_fft);
        double energy = 0;
        for (size_t i = 0; i < burst->n_samples; i++)
            energy += bl_power(burst->samples[i]);
        assert_true(energy / (double)burst->n_samples < 1.2 * bl_from_db(BL_TX_LEVEL_DBFS));
        own.kind = burst->has_packet ? BL_GRANT_MEMBER : BL_GRANT_OFFER;
        own.address = burst->has_packet ? config.user : token_of(l, burst);
        n_packets += burst->has_packet && !damaged;
    }
    assert_int_equal(t.n_joins, 1);
    assert_true(n_packets > 880);
    bl_mobile_destroy(mobile);
}

static void on_numbered(void *context, void *peer, int kind, const uint8_t *data, int n_bytes)
{
    (void)peer;
    tally *t = context;
    uint8_t expected[BL_MAX_MESSAGE_BYTES];
    assert_int_equal(kind, t->n_messages % 256);
    bl_test_pattern(t->n_messages++, expected, n_bytes);
    assert_true(!n_bytes || !memcmp(data, expected, n_bytes));
}

TEST(a_stream_delivers_in_order_through_loss_and_past_its_16_bit_offsets)
{
    enum { N_MESSAGES = 200, DELAY = 3 };
    static bl_stream sender, receiver;
    for (uint64_t seed = 0; seed < 10; seed++) {
        bl_random random = bl_random_stream(seed, 0);
        tally t = {0};
        const bl_stream_user user = {&t, on_start, on_numbered};
        uint16_t acks[DELAY] = {0};
        sender = receiver = (bl_stream){0};
        for (int frame = 0, n_put = 0; frame < 20000 && t.n_messages < N_MESSAGES; frame++) {
            uint8_t data[BL_MAX_MESSAGE_BYTES];
            const int n_bytes = below(&random, BL_MAX_MESSAGE_BYTES + 1);
            bl_test_pattern(n_put, data, n_bytes);
            n_put += n_put < N_MESSAGES && bl_stream_put(&sender, n_put, data, n_bytes);
            if (below(&random, 20) >= (int)seed)
                bl_stream_acknowledge(&sender, acks[frame % DELAY]);
            bl_stream_tick(&sender, DELAY);
            const bl_segment segment = bl_stream_take(&sender, below(&random, 900));
            if (below(&random, 20) >= (int)seed)
                bl_stream_receive(&receiver, &segment, &user, NULL);
            acks[frame % DELAY] = (uint16_t)receiver.n_received;
        }
        assert_int_equal(t.n_messages, N_MESSAGES);
        assert_true(receiver.n_received > 65536);
    }
}

RUN_TESTS(CASE(control_survives_its_bytes),
          CASE(damaged_control_keeps_a_mobile_in_its_frame_and_power_and_it_recovers),
          CASE(a_stream_delivers_in_order_through_loss_and_past_its_16_bit_offsets))
