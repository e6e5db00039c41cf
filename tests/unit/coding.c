#include "support/testing.h"

#include "coding/checksum.h"
#include "coding/convolutional.h"
#include "coding/mapper.h"
#include "coding/scrambler.h"
#include "coding/viterbi.h"

TEST(checksums_give_their_catalogued_check_values)
{
    assert_int_equal(bl_crc32(0, (const uint8_t *)"123456789", 9), 0xcbf43926);
    assert_int_equal(bl_crc16((const uint8_t *)"123456789", 9), 0x29b1);
}

TEST(scrambler_gives_the_sequence_of_802_11)
{
    const char *expected = "000011101111001011001001";
    uint8_t bytes[3];
    bl_scrambler_sequence(bytes, sizeof bytes, 7, 4);
    for (size_t i = 0; expected[i]; i++)
        assert_int_equal(bl_bit(bytes, i), expected[i] - '0');
}

TEST(an_impulse_spells_the_generators)
{
    uint8_t coded[16];
    bl_convolutional_encode(coded, &(uint8_t){1}, 1);
    for (int i = 0; i < 7; i++) {
        assert_int_equal(coded[2 * i], 0133 >> (6 - i) & 1);
        assert_int_equal(coded[2 * i + 1], 0171 >> (6 - i) & 1);
    }
}

static int count_errors(bl_viterbi *viterbi, bl_random *random, int n_bits, float noise)
{
    uint8_t sent[1024] = {0}, got[1024], coded[16 * 1024];
    int8_t llr[16 * 1024 + BL_FEC_SPARE_LLRS] = {0};
    bl_random_bytes(random, sent, n_bits / 8 + 1);
    sent[n_bits / 8] &= (uint8_t)((1 << n_bits % 8) - 1);
    bl_convolutional_encode(coded, sent, n_bits / 8 + 2);
    for (int i = 0; i < 2 * (n_bits + BL_TAIL_BITS); i++) {
        const float x =
            10 * ((coded[i] ? 1.0f : -1.0f) + noise * crealf(bl_random_gaussian(random)));
        llr[i] = (int8_t)lrintf(BL_CLAMP(x, -BL_MAX_LLR, BL_MAX_LLR));
    }
    bl_viterbi_decode(viterbi, llr, n_bits, got);
    int n_errors = 0;
    for (int i = 0; i < bl_ceil_div(n_bits, 8); i++)
        n_errors += __builtin_popcount(sent[i] ^ got[i]);
    return n_errors;
}

TEST(viterbi_undoes_the_code_at_any_length)
{
    bl_viterbi viterbi;
    bl_random random = {1};
    bl_viterbi_init(&viterbi, test_arena(), 200);
    for (int n_bits = 1; n_bits <= 200; n_bits++)
        assert_int_equal(count_errors(&viterbi, &random, n_bits, 0.3f), 0);
}

/* libfec's and VOLK's decoders give 3.8e-4 at this Eb/N0. */
TEST(viterbi_matches_other_decoders_at_3_db)
{
    bl_viterbi viterbi;
    bl_random random = {2};
    bl_viterbi_init(&viterbi, test_arena(), 8000);
    int n_errors = 0;
    for (int i = 0; i < 500; i++)
        n_errors += count_errors(&viterbi, &random, 8000, (float)sqrt(2 / bl_from_db(3)));
    assert_near(n_errors / 4e6, 3.8e-4, 0.7e-4);
}

static void check_round_trip(bl_mcs mcs, int n_cells, bl_interleaver interleaver, bl_random *random)
{
    enum { N = 256 };
    float mask[N] = {0}, sinr[N], plane[2 * N];
    for (int placed = 0; placed < n_cells;) {
        float *cell = &mask[bl_random_bits(random) % N];
        placed += *cell == 0;
        *cell = 1;
    }
    bl_mapper mapper;
    bl_mapper_init(&mapper, test_arena(), mcs, BL_FEC_CONVOLUTIONAL, mask, N, interleaver);
    uint8_t coded[16 * N];
    int8_t llr[16 * N];
    for (int i = 0; i < BL_COUNT(coded); i++)
        coded[i] = bl_random_bits(random) & 1;
    for (int k = 0; k < N; k++)
        sinr[k] = 1e4f;
    bl_mapper_map(&mapper, coded, plane);
    bl_mapper_demap(&mapper, bl_kernels_get(), plane, sinr, llr);
    int n_sent = 0;
    for (int i = 0; i < mapper.n_coded; i++) {
        n_sent += llr[i] != 0;
        assert_true(llr[i] == 0 || (llr[i] > 0) == coded[i]);
    }
    assert_int_equal(n_sent, n_cells * mapper.bits_per_cell);
}

TEST(every_bit_survives_mapping_on_any_grid)
{
    bl_random random = {3};
    for (bl_mcs mcs = 0; mcs <= BL_MCS_BPSK_3_4; mcs++) {
        if (bl_mcs_wifi_mbps(mcs))
            check_round_trip(mcs, 48, bl_interleave_wifi, &random);
        for (int n_cells = 12; mcs != BL_MCS_BPSK_3_4 && n_cells <= 256; n_cells += 2)
            check_round_trip(mcs, n_cells, bl_interleave_golden, &random);
    }
}

RUN_TESTS(CASE(checksums_give_their_catalogued_check_values),
          CASE(scrambler_gives_the_sequence_of_802_11), CASE(an_impulse_spells_the_generators),
          CASE(viterbi_undoes_the_code_at_any_length), CASE(viterbi_matches_other_decoders_at_3_db),
          CASE(every_bit_survives_mapping_on_any_grid))
