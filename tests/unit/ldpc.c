#include "support/testing.h"

#include "coding/codec.h"
#include "coding/ldpc.h"

#include <stdio.h>

enum { N_CODES = BL_LDPC_N_LENGTHS * BL_RATE_COUNT, MAX_BYTES = 65535 + 2 + BL_CRC32_BYTES };

static const char *const rate_names[] = {"1/2", "2/3", "3/4", "5/6"};

static const bl_ldpc_code *code_at(int index)
{
    return bl_ldpc_code_of((index / BL_RATE_COUNT + 1) * BL_LDPC_SHORT, index % BL_RATE_COUNT);
}

/* Through the bl_fec, as a block that fills one codeword exactly. Bits take a byte each. */
static void encode_word(int n, bl_code_rate rate, const uint8_t *data, uint8_t *coded)
{
    const int k = n - n / BL_LDPC_COLUMNS * bl_ldpc_n_rows(rate);
    uint8_t bytes[BL_LDPC_LONG / 8] = {0};
    for (int i = 0; i < k; i++)
        bytes[i / 8] |= (uint8_t)(data[i] << i % 8);
    bl_ldpc.encode(&(bl_fec_block){rate, k, k, n, n}, bytes, coded);
}

/* The CRC-32 of a codeword. IT++'s encoder gives the same for 1944 bits at 1/2, 3/4 and 5/6. */
TEST(every_code_gives_its_test_vector)
{
    static const uint32_t expected[N_CODES] = {0x7718ee54, 0x9b9572d4, 0xdcd74670, 0x11222280,
                                               0xeefa93c7, 0x280ccd4e, 0xc5dfc1f2, 0xd2882d79,
                                               0x572ae730, 0xab0862aa, 0x1f7a1099, 0xd65c6c99};
    uint8_t data[BL_LDPC_LONG], coded[BL_LDPC_LONG + BL_FEC_SPARE_LLRS];
    for (int i = 0; i < BL_LDPC_LONG; i++)
        data[i] = (i * i + i / 7) % 5 < 2;
    for (int index = 0; index < N_CODES; index++) {
        const int n = BL_LDPC_COLUMNS * code_at(index)->z;
        encode_word(n, index % BL_RATE_COUNT, data, coded);
        assert_int_equal(bl_crc32(0, coded, n), expected[index]);
    }
}

TEST(encoder_matches_the_codewords_of_another_project)
{
    /* tests/run.py starts it in tests/cli. */
    const char *folder = getenv("BEAMLOOP_DATA");
    char *path = bl_arena_printf(test_arena(), "%s/wifi-n/ldpc-codewords.tsv",
                                 folder ? folder : "../../../shared/data");
    FILE *file = fopen(path, "r");
    if (!file) {
        print_message("skipping: %s is missing; BEAMLOOP_DATA names the recordings' folder\n",
                      path);
        assert_null(getenv("CI"));
        skip();
        return;
    }
    int n_words = 0;
    for (char line[1024]; fgets(line, sizeof line, file);) {
        const int n = (int)strtol(line, NULL, 10);
        for (bl_code_rate rate = 0; rate < BL_RATE_COUNT; rate++) {
            if (!strstr(line, rate_names[rate]))
                continue;
            const char *hex = strrchr(line, '\t') + 1;
            uint8_t expected[BL_LDPC_LONG] = {0}, coded[BL_LDPC_LONG + BL_FEC_SPARE_LLRS];
            for (int i = 0; i < n; i++)
                expected[i] = strtol((char[]){hex[i / 4], 0}, NULL, 16) >> (3 - i % 4) & 1;
            encode_word(n, rate, expected, coded);
            assert_memory_equal(coded, expected, n);
            n_words++;
        }
    }
    fclose(file);
    assert_int_equal(n_words, 16);
}

/* The codec reads no more of a mapper. */
static bl_mapper mapper_of(bl_code_rate rate, int n_coded, int symbol_step)
{
    return (bl_mapper){.fec = BL_FEC_LDPC,
                       .rate = rate,
                       .symbol_step = symbol_step,
                       .n_bits = bl_ldpc.fill_symbol(rate, n_coded).n_bits,
                       .n_coded = n_coded};
}

TEST(packets_are_shared_among_codewords_as_in_the_standard)
{
    static const struct {
        int n_bytes, n_coded;
        bl_code_rate rate;
        int n_words, length, n_shortened, n_punctured, n_repeated, n_symbols;
    } cases[] = {{14, 52, BL_RATE_1_2, 1, 648, 196, 140, 0, 6},
                 {14, 1248, BL_RATE_5_6, 1, 1944, 1492, 0, 796, 1},
                 {100, 208, BL_RATE_3_4, 1, 1944, 642, 54, 0, 6},
                 {400, 104, BL_RATE_1_2, 4, 1944, 672, 552, 0, 63},
                 {1000, 104, BL_RATE_1_2, 9, 1944, 732, 644, 0, 155},
                 {1000, 312, BL_RATE_5_6, 5, 1944, 84, 0, 36, 31}};
    for (int i = 0; i < BL_COUNT(cases); i++) {
        const bl_mapper mapper = mapper_of(cases[i].rate, cases[i].n_coded, 1);
        const int n_bytes = 2 + cases[i].n_bytes;
        assert_int_equal(bl_codec_n_symbols(&mapper, n_bytes - BL_CRC32_BYTES), cases[i].n_symbols);
        const bl_ldpc_plan plan =
            bl_ldpc_plan_block(&(bl_fec_block){.rate = mapper.rate,
                                               .n_bits = 8 * n_bytes,
                                               .n_coded = cases[i].n_symbols * mapper.n_coded,
                                               .n_step_coded = mapper.n_coded});
        assert_int_equal(plan.n_words, cases[i].n_words);
        assert_int_equal(BL_LDPC_COLUMNS * plan.code->z, cases[i].length);
        assert_int_equal(plan.n_shortened, cases[i].n_shortened);
        assert_int_equal(plan.n_punctured, cases[i].n_punctured);
        assert_int_equal(plan.n_repeated, cases[i].n_repeated);
    }
}

static bl_mapper draw_mapper(bl_random *random)
{
    const bl_code_rate rate = bl_random_bits(random) % BL_RATE_COUNT;
    const int n_coded =
        2 * (6 + (int)(bl_random_bits(random) % 2000 >> bl_random_bits(random) % 6));
    return mapper_of(rate, n_coded, 1 + (int)(bl_random_bits(random) % 2));
}

TEST(max_bytes_is_the_inverse_of_n_symbols)
{
    bl_random random = {1};
    for (int trial = 0; trial < 100; trial++) {
        const bl_mapper mapper = draw_mapper(&random);
        for (int n_symbols = 0, n_bytes = 0; n_bytes < 1500; n_symbols++) {
            while (bl_codec_n_symbols(&mapper, n_bytes) <= n_symbols)
                assert_int_equal(bl_codec_n_symbols(&mapper, n_bytes++) % mapper.symbol_step, 0);
            assert_int_equal(bl_codec_max_bytes(&mapper, n_symbols), n_bytes - 1);
        }
    }
}

typedef struct {
    bl_codec codec;
    bl_random random;
    bl_codeword codeword;
    int n_coded;
    uint8_t scrambler[MAX_BYTES], sent[MAX_BYTES], got[MAX_BYTES], coded[18 * MAX_BYTES];
} link;

static link *link_create(void)
{
    link *x = test_memory(1, sizeof *x);
    x->random = (bl_random){2};
    bl_codec_init(&x->codec, test_arena(), MAX_BYTES + 2000);
    bl_random_bytes(&x->random, x->scrambler, MAX_BYTES);
    return x;
}

/* BPSK, at the mapper's 2.5 counts for a nat. */
static int8_t receive_bit(bl_random *random, int bit, float es_n0)
{
    const float y = (bit ? 1.0f : -1.0f) + crealf(bl_random_gaussian(random)) / sqrtf(es_n0);
    const float counts = 2.5f * 4 * es_n0 * y;
    return (int8_t)lrintf(BL_CLAMP(counts, -BL_MAX_LLR, BL_MAX_LLR));
}

static int8_t *send(link *x, const bl_mapper *mapper, int n_bytes, int n_spare_symbols,
                    double eb_n0_db)
{
    x->codeword =
        (bl_codeword){.mapper = mapper,
                      .n_symbols = bl_codec_n_symbols(mapper, 2 + n_bytes) + n_spare_symbols,
                      .time_interleaved = n_spare_symbols > 0,
                      .n_service_bytes = 2,
                      .n_bytes = n_bytes,
                      .scrambler = x->scrambler};
    x->n_coded = x->codeword.n_symbols * mapper->n_coded;
    bl_random_bytes(&x->random, x->sent, n_bytes);
    memcpy(x->coded, bl_codec_encode(&x->codec, &x->codeword, x->sent), x->n_coded);
    const float es_n0 = (float)bl_from_db(eb_n0_db) * 8 * (float)(n_bytes + 6) / (float)x->n_coded;
    int8_t *llr = bl_codec_llrs(&x->codec, &x->codeword);
    for (int i = 0; i < x->n_coded; i++)
        llr[i] = receive_bit(&x->random, x->coded[i], es_n0);
    return llr;
}

TEST(any_length_survives_noise_in_any_symbols)
{
    link *x = link_create();
    for (int n_bytes = 0; n_bytes < 700; n_bytes++) {
        const bl_mapper mapper = draw_mapper(&x->random);
        send(x, &mapper, n_bytes, n_bytes % 5 == 0, n_bytes < 30 ? 14 : 9);
        assert_true(bl_codec_decode(&x->codec, &x->codeword, x->got));
        assert_memory_equal(x->got, x->sent, n_bytes);
        assert_memory_equal(bl_codec_reencode(&x->codec, &x->codeword), x->coded, x->n_coded);
    }
}

TEST(a_lost_codeword_spoils_only_its_own_bits)
{
    link *x = link_create();
    const bl_mapper mapper = mapper_of(BL_RATE_1_2, 104, 1);
    int8_t *llr = send(x, &mapper, 65531, 0, 4);
    for (int i = 0; i < 1900; i++)
        llr[i] = receive_bit(&x->random, x->coded[i], 0.5f);
    assert_false(bl_codec_decode(&x->codec, &x->codeword, x->got));
    assert_memory_equal(x->got + 122, x->sent + 122, 65531 - 122);

    /* The channel gets 16% wrong. Parity made anew from wrong data would be half wrong. */
    const uint8_t *decided = bl_codec_reencode(&x->codec, &x->codeword);
    int n_wrong = 0;
    for (int i = 972; i < 1900; i++)
        n_wrong += decided[i] != x->coded[i];
    assert_in_range(n_wrong, 1, 928 / 4);
    assert_memory_equal(decided + 1944, x->coded + 1944, x->n_coded - 1944);
}

static int count_lost(link *x, const bl_mapper *mapper, int n_packets, double eb_n0_db)
{
    int n_lost = 0;
    for (int i = 0; i < n_packets; i++) {
        send(x, mapper, 996, 0, eb_n0_db);
        n_lost += !bl_codec_decode(&x->codec, &x->codeword, x->got);
    }
    return n_lost;
}

/*
 * An independent offset min-sum decoder loses 10% of 1000-byte packets at these Eb/N0. Sum-product
 * decoding gains at most 0.21 dB on it, so 0.5 dB lower many must be lost.
 */
TEST(packet_loss_matches_another_decoder)
{
    static const double eb_n0_db[] = {1.60, 2.29, 2.82, 3.46};
    link *x = link_create();
    for (bl_code_rate rate = 0; rate < BL_RATE_COUNT; rate++) {
        const bl_mapper mapper = mapper_of(rate, rate % 2 ? 312 : 104, 1);
        assert_in_range(count_lost(x, &mapper, 200, eb_n0_db[rate]), 0, 30);
        assert_in_range(count_lost(x, &mapper, 20, eb_n0_db[rate] - 0.5), 6, 20);
    }
}

RUN_TESTS(CASE(every_code_gives_its_test_vector),
          CASE(encoder_matches_the_codewords_of_another_project),
          CASE(packets_are_shared_among_codewords_as_in_the_standard),
          CASE(max_bytes_is_the_inverse_of_n_symbols),
          CASE(any_length_survives_noise_in_any_symbols),
          CASE(a_lost_codeword_spoils_only_its_own_bits), CASE(packet_loss_matches_another_decoder))
