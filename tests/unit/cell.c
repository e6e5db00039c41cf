#include "support/testing.h"

#include "cell/base.h"
#include "cell/messages.h"
#include "cell/mobile.h"
#include "coding/checksum.h"
#include "waveform/ofdma/ranging.h"
#include "waveform/ofdma/uplink_rx.h"
#include "waveform/ofdma/uplink_tx.h"

#include <beamloop/channel.h>

static bl_layout layout;

static const bl_layout *layout_of(const char *name, bool differential)
{
    bl_profile profile;
    assert_true(bl_profile_load(&profile, name, NULL));
    profile.differential = differential;
    assert_true(bl_layout_init(&layout, test_arena(), &profile, NULL));
    return &layout;
}

static const bl_layout *default_layout(void)
{
    return layout_of("ofdma", false);
}

static void draw_control(const bl_layout *l, bl_random *random, bl_control *c)
{
    static const uint8_t data[64] = {1, 2, 3};
    c->n_grants = 1 + test_below(random, 8);
    c->n_segments = test_below(random, 3);
    c->n_blocks = l->n_blocks;
    c->n_layers = BL_MAX_SHARE;
    for (bl_grant *g = c->grants; g < c->grants + c->n_grants; g++) {
        *g = (bl_grant){.kind = test_below(random, BL_GRANT_REFUSAL + 1),
                        .address = (uint16_t)test_below(random, 65536),
                        .block = test_below(random, l->n_blocks),
                        .layer = test_below(random, BL_MAX_SHARE),
                        .sounder = test_below(random, BL_SOUNDERS + 1) - 1,
                        .advance_samples = bl_random_uniform(random, -500, 500),
                        .shift_subcarriers = bl_random_uniform(random, -1, 1),
                        .power_db = bl_random_uniform(random, -60, 10),
                        .ack = (uint32_t)test_below(random, 1 << BL_CELL_OFFSET_BITS)};
        bl_grant_round(l, g);
    }
    for (int i = 0; i < BL_MAX_SLOTS; i++) {
        const int owner = test_below(random, c->n_grants);
        c->map[i] =
            (bl_block_use){owner && c->grants[owner].layer == i / c->n_blocks ? owner : BL_NOBODY,
                           l->lowest_mcs + test_below(random, 4)};
        c->arrived[i] = test_below(random, 2);
    }
    for (int i = 0; i < c->n_segments; i++)
        c->segments[i] =
            (bl_segment){7, (uint16_t)test_below(random, 3), test_below(random, 64), data};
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
        assert_memory_equal(got.map, sent.map, sizeof sent.map);
        assert_memory_equal(got.arrived, sent.arrived, sizeof sent.arrived);
        for (int i = 0; i < sent.n_grants; i++) {
            const bl_grant *a = &sent.grants[i], *b = &got.grants[i];
            assert_true(a->kind == b->kind && a->address == b->address && a->ack == b->ack &&
                        bl_grant_slot(a) == bl_grant_slot(b) && a->sounder == b->sounder &&
                        a->advance_samples == b->advance_samples &&
                        a->shift_subcarriers == b->shift_subcarriers && a->power_db == b->power_db);
        }
    }
}

TEST(an_uplink_packet_survives_its_bytes_at_any_fill)
{
    static const uint8_t data[32] = {0x80, 0, 0, 0x80, 0x80, 7}; /* it looks like padding */
    for (int has_status = 0; has_status < 2; has_status++) {
        for (int n = 0; n <= bl_uplink_room(sizeof data, has_status); n++) {
            const bl_uplink_head sent = {
                .run = 3,
                .signs_off = n % 2,
                .has_status = has_status,
                .status = {.ack = 0xabcde, .arrived = 0x35, .backlog_bytes = 1025},
                .segment = {40000, 0xfedcb, n, data}};
            uint8_t packet[sizeof data];
            bl_uplink_head got;
            bl_uplink_write(&sent, packet, sizeof packet);
            assert_true(bl_uplink_read(packet, sizeof packet, false, &got));
            assert_true(got.run == 3 && got.signs_off == sent.signs_off &&
                        got.segment.user == 40000 && got.segment.offset == 0xfedcb);
            assert_int_equal(got.segment.n_bytes, n);
            assert_memory_equal(got.segment.data, data, n);
            assert_true(!has_status || (got.status.ack == 0xabcde && got.status.arrived == 0x35 &&
                                        got.status.backlog_bytes == 2048));
        }
    }
}

/* Gaussian samples would reach 10 dB among so many, and pilots in phase 15 dB or more. */
TEST(a_wide_uplink_keeps_its_power_and_has_no_tall_peaks)
{
    const bl_layout *l = default_layout();
    bl_uplink_tx tx;
    bl_uplink_tx_init(&tx, test_arena(), l);
    uint8_t packet[BL_MAX_PACKET_BYTES] = {0};
    for (int block = 0; block < l->n_blocks; block++)
        bl_uplink_tx_packet(&tx, 1, &(bl_placement){block, 0, BL_MCS_64QAM_2_3}, packet);
    bl_uplink_tx_modulate(&tx, 0);
    double mean = 0, peak = 0;
    for (int i = l->uplink_at; i < l->n_frame; i++) {
        mean += bl_power(tx.frame[i]) / (l->n_frame - l->uplink_at);
        peak = fmax(peak, bl_power(tx.frame[i]));
    }
    assert_near(bl_to_db(mean), BL_TX_LEVEL_DBFS, 0.2);
    assert_true(bl_to_db(peak / mean) < 13);
}

static void drain(void *stream)
{
    static bl_message message;
    for (; bl_arq_peek(stream, &message); bl_arq_pop(stream, &message))
        assert_in_range(message.n_bytes, 0, BL_MAX_MESSAGE_BYTES);
    bl_arq_follow_restart(stream);
}

static void on_event(void *context, bl_mobile_event event)
{
    *(int *)context += event == BL_MOBILE_JOINED;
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
    bl_arq *stream = bl_arq_create(test_arena(), 1, BL_CELL_ARQ_SIZES);
    int n_joins = 0;
    const bl_mobile_config config = {.user = 7,
                                     .downlink_hz = 2.45e9,
                                     .host = {stream, drain, stream},
                                     .on_event = on_event,
                                     .context = &n_joins};
    bl_mobile *mobile = bl_mobile_create(l, &config, NULL);
    bl_grant own = {.kind = BL_GRANT_MEMBER, .address = 9, .sounder = -1};
    bl_random random = {2};
    int n_packets = 0;
    for (c.frame = 0; c.frame < 1200; c.frame++) {
        static uint8_t bytes[BL_MAX_PACKET_BYTES];
        draw_control(l, &random, &c);
        c.grants[0] = own;
        for (int block = 0; block <= (int)(c.frame % 5); block++)
            c.map[block].owner = 0;
        int n = bl_control_write(l, &c, bytes);
        const bool damaged = c.frame % 4 == 3;
        for (int i = 0; damaged && i < 3; i++)
            bytes[test_below(&random, i ? n : 24)] = (uint8_t)test_below(&random, 256);
        n = damaged && !test_below(&random, 4) ? test_below(&random, n) : n;
        uint8_t *exact = malloc(n + !n); /* so that a sanitizer sees any overrun */
        memcpy(exact, bytes, n);
        const bl_frame frame = {.status = BL_FRAME_OK,
                                .sample = (uint64_t)c.frame * l->n_frame,
                                .packet = {.data = exact, .n_bytes = n}};
        const bl_mobile_burst *burst = bl_mobile_receive(mobile, &frame);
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
        own.kind = burst->n_packets ? BL_GRANT_MEMBER : BL_GRANT_OFFER;
        own.address = burst->n_packets ? config.user : token_of(l, burst);
        n_packets += burst->n_packets && !damaged;
    }
    assert_int_equal(n_joins, 1);
    assert_true(n_packets > 880);
    bl_mobile_destroy(mobile);
}

static void count_event(void *counts, bl_mobile_event event)
{
    ((int *)counts)[event]++;
}

TEST(a_mobile_that_the_base_forgot_restarts_its_stream_and_joins_again)
{
    const bl_layout *l = default_layout();
    static bl_control c = {.n_grants = 1, .n_blocks = 1, .n_layers = 1};
    bl_arq *stream = bl_arq_create(test_arena(), 1, BL_CELL_ARQ_SIZES);
    int counts[BL_MOBILE_SIGNED_OFF + 1] = {0};
    const bl_mobile_config config = {.user = 7,
                                     .downlink_hz = 2.45e9,
                                     .host = {stream, drain, stream},
                                     .on_event = count_event,
                                     .context = counts};
    bl_mobile *mobile = bl_mobile_create(l, &config, NULL);
    bl_grant *own = c.grants;
    *own = (bl_grant){.kind = BL_GRANT_MEMBER, .address = 9, .sounder = -1};
    for (uint16_t token = 0; c.frame < 100; c.frame++) {
        static uint8_t bytes[BL_MAX_PACKET_BYTES];
        const bl_frame frame = {
            .sample = (uint64_t)c.frame * l->n_frame,
            .packet = {.data = bytes, .n_bytes = bl_control_write(l, &c, bytes)}};
        const bl_mobile_burst *burst = bl_mobile_receive(mobile, &frame);
        if (!burst)
            continue;
        token = burst->n_packets ? token : token_of(l, burst);
        own->kind = !burst->n_packets             ? BL_GRANT_OFFER
                    : counts[BL_MOBILE_FORGOTTEN] ? BL_GRANT_MEMBER
                                                  : BL_GRANT_REFUSAL;
        own->address = own->kind == BL_GRANT_MEMBER ? config.user : token;
        own->ack = own->kind == BL_GRANT_REFUSAL ? BL_REFUSAL_RESTART : 0;
    }
    assert_int_equal(counts[BL_MOBILE_FORGOTTEN], 1);
    assert_int_equal(stream->n_restarts_done, 2);
    assert_int_equal(counts[BL_MOBILE_JOINED], 1);
    bl_mobile_destroy(mobile);
}

TEST(signatures_tell_the_pilots_apart_and_the_default_keeps_its_own)
{
    /* frame_symbols, user_subchannels and uplink_offset in kHz. */
    static const uint8_t facts[] = {80, 0, 8, 0, 0x38, 0x50, 0xff, 0xff};
    const uint16_t sparse = default_layout()->signature;
    const uint16_t dense = layout_of("ofdma-fast", false)->signature;
    const uint16_t differential = layout_of("ofdma-fast", true)->signature;
    assert_int_equal(sparse, bl_crc16(facts, sizeof facts));
    assert_true(sparse != dense && dense != differential && differential != sparse);
}

TEST(the_longest_downlink_fills_its_frame_with_either_pilots)
{
    static const uint8_t data[BL_MAX_PACKET_BYTES];
    for (int dense = 0; dense < 2; dense++) {
        const bl_layout *l = layout_of(dense ? "ofdma-fast" : "ofdma", false);
        const bl_packet packet = {
            .data = data, .n_bytes = l->max_downlink_bytes, .mcs = BL_MCS_QPSK_1_2};
        bl_tx *tx = bl_tx_create(&l->profile, NULL);
        size_t n_samples = 0;
        assert_non_null(bl_tx_frame(tx, &packet, &n_samples, NULL));
        assert_in_range(n_samples, l->n_frame - 3 * l->n_symbol, l->n_frame - l->n_symbol);
        bl_tx_destroy(tx);
    }
}

TEST(a_differential_cell_drops_a_grant_of_qam)
{
    static bl_control sent = {.n_grants = 1,
                              .n_blocks = 1,
                              .n_layers = 1,
                              .map = {{0, BL_MCS_16QAM_1_2}}},
                      got;
    uint8_t bytes[BL_CONTROL_HEAD_BYTES + BL_GRANT_BYTES + 2];
    for (int differential = 0; differential < 2; differential++) {
        const bl_layout *l = layout_of("ofdma-fast", differential);
        assert_int_equal(bl_control_read(l, bytes, bl_control_write(l, &sent, bytes), &got),
                         differential ? BL_CONTROL_DAMAGED : BL_CONTROL_OK);
    }
}

TEST(a_base_refuses_beams_that_do_not_fit_its_antennas)
{
    bl_base_config config = {.n_antennas = 4, .n_threads = 1, .combiner = BL_COMBINER_GSC};
    bl_error error;
    assert_null(bl_base_create(default_layout(), &config, &error));
    assert_non_null(strstr(error.message, "geometry"));
    assert_true(bl_geometry_load(&config.array.geometry, "ula:4:0.25:2", NULL));
    assert_null(bl_base_create(default_layout(), &config, &error));
    assert_non_null(strstr(error.message, "4 channel"));
}

enum { N_ANTENNAS = 8, N_TRIALS = 20 };

typedef struct {
    bl_combiner_kind combiner;
    double doppler_hz;
    bool uncalibrated;
    bl_chains chains; /* which the signal passes through */
} uplink_case;

typedef struct {
    int n_ok;
    double bearing_error_deg, sinr_db; /* means */
} uplink_outcome;

/* A mobile at 10 degrees and 20 dB, under an interferer 10 dB above it on two paths. */
static bl_channel *fading_channel(const bl_layout *l, const bl_geometry *geometry,
                                  double doppler_hz, uint64_t seed)
{
    bl_channel_config c = bl_channel_defaults();
    c.n_antennas = N_ANTENNAS;
    c.geometry = *geometry;
    c.snr_db = 20 + bl_to_db((double)l->width / l->grid->n_fft);
    c.sir_db = c.snr_db - 30;
    c.n_interferers = 1;
    c.fading = BL_FADING_RAYLEIGH;
    c.doppler_cycles = doppler_hz / l->rate_hz;
    c.arrivals[0] = (bl_arrivals){1, {10}};
    c.arrivals[1] = (bl_arrivals){2, {-40, 50}};
    c.spread_deg = 5;
    c.seed = seed;
    return bl_channel_create(&c, NULL);
}

/* As the base transforms a frame, and with each chain's delay as a slope across the bins. */
static void transform(const bl_layout *l, bl_spectrum *spectrum, bl_cf32 *const *antennas,
                      const bl_chains *chains, float *bins)
{
    const int n = l->grid->n_bins, first = l->grid->n_prefix + bl_uplink_begin(l);
    for (int s = 0; s < l->n_symbols; s++) {
        for (int a = 0; a < N_ANTENNAS; a++, bins += 2 * n) {
            bl_spectrum_plane(spectrum, antennas[a] + first + s * l->n_symbol, bins);
            spectrum->kernels->rotate(bins, bins, l->grid->subcarrier,
                                      (float)chains->phase_deg[a] / 360,
                                      (float)(-chains->delay_samples[a] / l->grid->n_fft), n);
        }
    }
}

static uplink_outcome send_packets(const bl_layout *l, uplink_case c)
{
    bl_arena *arena = test_arena();
    bl_array array = {0};
    if (!c.uncalibrated)
        array.chains = c.chains;
    assert_true(bl_geometry_load(&array.geometry, "ula:4:0.25:2", NULL));
    bl_uplink_tx tx;
    bl_uplink_rx rx;
    bl_spectrum spectrum;
    bl_uplink_tx_init(&tx, arena, l);
    bl_uplink_rx_init(&rx, arena, l, N_ANTENNAS, c.combiner, &array);
    bl_spectrum_init(&spectrum, arena, l->grid->n_fft, l->grid->first_bin, l->grid->n_bins,
                     l->n_symbol);
    bl_spectrum_shape(&spectrum, bl_uplink_fold(l), true);
    bl_spectrum_tune(&spectrum, 0, 0.01f);
    float *bins = BL_NEW(arena, float, l->n_symbols * 2 * N_ANTENNAS * l->grid->n_bins);
    bl_cf32 *antennas[N_ANTENNAS];
    for (int a = 0; a < N_ANTENNAS; a++)
        antennas[a] = BL_NEW(arena, bl_cf32, bl_channel_max_output(l->n_frame));

    uplink_outcome outcome = {0};
    for (int trial = 0; trial < N_TRIALS; trial++) {
        const bl_placement grant = {.block = trial * 5 % l->n_blocks,
                                    .layer = trial % BL_MAX_SHARE,
                                    .mcs = BL_MCS_QPSK_1_2};
        uint8_t sent[BL_MAX_PACKET_BYTES], got[BL_MAX_PACKET_BYTES];
        bl_test_pattern(trial, sent, l->packet_bytes[grant.mcs]);
        bl_uplink_tx_packet(&tx, trial, &grant, sent);
        bl_uplink_tx_modulate(&tx, 0);
        bl_channel *channel = fading_channel(l, &array.geometry, c.doppler_hz, trial);
        bl_channel_run(channel, tx.frame + l->uplink_at, l->n_frame - l->uplink_at, antennas);
        bl_channel_destroy(channel);
        transform(l, &spectrum, antennas, &c.chains, bins);
        bl_uplink_result result = {.packet = got};
        bl_uplink_rx_decode(&rx, bins, trial, &grant, false, &result);
        outcome.n_ok += result.ok && !memcmp(sent, got, l->packet_bytes[grant.mcs]);
        outcome.bearing_error_deg += fabs(result.bearings.degrees[0] - 10) / N_TRIALS;
        outcome.sinr_db += result.sinr_db / N_TRIALS;
    }
    return outcome;
}

TEST(fast_fading_needs_dense_pilots_and_an_interferer_needs_beams)
{
    const uplink_case gsc = {.combiner = BL_COMBINER_GSC, .doppler_hz = 200};
    const uplink_case mrc = {.combiner = BL_COMBINER_MRC, .doppler_hz = 200};
    const uplink_outcome dense = send_packets(layout_of("ofdma-fast", false), gsc);
    assert_true(dense.n_ok >= 0.9 * N_TRIALS);
    assert_true(dense.bearing_error_deg < 4);
    assert_true(send_packets(layout_of("ofdma-fast", true), gsc).n_ok >= 0.9 * N_TRIALS);
    assert_true(send_packets(layout_of("ofdma-fast", false), mrc).n_ok <= 0.5 * N_TRIALS);
    assert_true(send_packets(default_layout(), gsc).n_ok <= 0.5 * N_TRIALS);
}

TEST(beams_with_the_usual_pilots_correct_the_chains_at_their_block)
{
    uplink_case c = {.combiner = BL_COMBINER_GSC,
                     .chains = {.phase_deg = {0, 140, -80, 30, 100, -170, 60, -20},
                                .delay_samples = {0, 0.9, -0.7, 0.5, -0.4, 0.8, -0.9, 0.3}}};
    const uplink_outcome calibrated = send_packets(default_layout(), c);
    assert_true(calibrated.n_ok >= 0.9 * N_TRIALS);
    assert_true(calibrated.bearing_error_deg < 5);
    c.uncalibrated = true;
    assert_true(send_packets(default_layout(), c).bearing_error_deg > 15);
}

RUN_TESTS(CASE(control_survives_its_bytes), CASE(an_uplink_packet_survives_its_bytes_at_any_fill),
          CASE(a_wide_uplink_keeps_its_power_and_has_no_tall_peaks),
          CASE(damaged_control_keeps_a_mobile_in_its_frame_and_power_and_it_recovers),

          CASE(a_mobile_that_the_base_forgot_restarts_its_stream_and_joins_again),
          CASE(signatures_tell_the_pilots_apart_and_the_default_keeps_its_own),
          CASE(the_longest_downlink_fills_its_frame_with_either_pilots),
          CASE(a_differential_cell_drops_a_grant_of_qam),
          CASE(a_base_refuses_beams_that_do_not_fit_its_antennas),
          CASE(fast_fading_needs_dense_pilots_and_an_interferer_needs_beams),
          CASE(beams_with_the_usual_pilots_correct_the_chains_at_their_block))
