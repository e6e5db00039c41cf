/* 802.11n's HT-SIG and A-MPDU, against bytes from gr-ieee80211's generator. */
#include "support/testing.h"

#include "coding/checksum.h"
#include "waveform/ofdm/ampdu.h"
#include "waveform/ofdm/ht_sig.h"

#include <string.h>

static const bl_ht_sig plain = {.mcs = BL_MCS_64QAM_5_6,
                                .mode = {.ht = true, .n_streams = 1},
                                .n_bytes = 1000,
                                .allows_smoothing = true};

TEST(ht_sig_has_the_known_bytes_and_catches_any_wrong_bit)
{
    uint8_t bytes[BL_HT_SIG_BYTES];
    bl_ht_sig got;
    bl_ht_sig_write(&plain, bytes);
    assert_memory_equal(bytes, "\x07\xe8\x03\x07\x3c\x00", sizeof bytes);
    assert_true(bl_ht_sig_read(bytes, &got));
    assert_true(got.mcs == plain.mcs && got.n_bytes == 1000 && !got.skip_reason);
    for (int bit = 0; bit < BL_HT_SIG_BITS; bit++) {
        bytes[bit / 8] ^= (uint8_t)(1 << bit % 8);
        assert_false(bl_ht_sig_read(bytes, &got));
        bytes[bit / 8] ^= (uint8_t)(1 << bit % 8);
    }
}

static bl_skip_reason reason_for(uint64_t mcs, uint64_t n_bytes, uint64_t flags)
{
    const uint64_t fields = mcs | n_bytes << 8 | (7 | flags) << 24;
    uint8_t bytes[BL_HT_SIG_BYTES];
    bl_put_le(bytes, fields | (uint64_t)bl_crc8(fields, 34) << 34, sizeof bytes);
    bl_ht_sig sig;
    assert_true(bl_ht_sig_read(bytes, &sig));
    return sig.skip_reason;
}

TEST(ht_sig_refuses_what_cannot_be_decoded)
{
    enum { AGGREGATED = 8, STBC = 16, EXTENSION = 256 };
    assert_int_equal(reason_for(31, 65535, AGGREGATED), BL_SKIP_NONE);
    assert_int_equal(reason_for(8, 8196, 2 * STBC), BL_SKIP_NONE);
    assert_int_equal(reason_for(7 | 128, 100, 0), BL_SKIP_40_MHZ);
    assert_int_equal(reason_for(33, 100, 0), BL_SKIP_OTHER_HT);
    assert_int_equal(reason_for(0, 0, 0), BL_SKIP_OTHER_HT);
    assert_int_equal(reason_for(0, 8197, 0), BL_SKIP_OTHER_HT);
    assert_int_equal(reason_for(0, 100, 2 * STBC), BL_SKIP_OTHER_HT);
    assert_int_equal(reason_for(24, 100, STBC), BL_SKIP_OTHER_HT);
    assert_int_equal(reason_for(8, 100, 3 * EXTENSION), BL_SKIP_OTHER_HT);
}

/* A letter for each subframe: g for good, b for bad. */
static void assert_subframes(const uint8_t *bytes, size_t n_bytes, const char *expected)
{
    char got[8] = "";
    bl_subframe subframe;
    for (size_t at = 0, i = 0; i < 7 && bl_ampdu_next(bytes, n_bytes, &at, &subframe); i++)
        got[i] = subframe.ok ? 'g' : 'b';
    assert_string_equal(got, expected);
    assert_int_equal(bl_ampdu_is_good(bytes, n_bytes), *expected && !strchr(expected, 'b'));
}

TEST(damage_to_an_aggregate_costs_only_the_subframe_that_it_hits)
{
    uint8_t data[1496], bytes[2000];
    bl_test_pattern(1, data, sizeof data);
    const bl_packet packets[] = {{.data = data, .n_bytes = 96},
                                 {.data = data, .n_bytes = 1496},
                                 {.data = data, .n_bytes = 1},
                                 {.data = data, .n_bytes = 2}};
    const size_t n_bytes = bl_ampdu_n_bytes(packets, 4);
    assert_int_equal(n_bytes, 104 + 1504 + 12 + 10);
    bl_ampdu_build(packets, 4, bytes + 4);
    memcpy(bytes, (uint8_t[]){0, 0, 0x14, 0x4e}, 4);
    assert_memory_equal(bytes + 4, "\x40\x06\xa4\x4e", 4);
    assert_memory_equal(bytes + 108, "\xc0\x5d\x1c\x4e", 4);
    assert_subframes(bytes, 4, "");
    assert_subframes(bytes, 4 + n_bytes, "gggg");
    assert_subframes(bytes, 1000, "gb");
    const struct {
        size_t at;
        const char *expected;
    } hits[] = {{1, "gggg"}, {4, "bggg"}, {50, "bggg"}, {109, "gbgg"}, {1627, "gggb"}};
    for (size_t i = 0; i < sizeof hits / sizeof *hits; i++) {
        bytes[hits[i].at] ^= 0x20;
        assert_subframes(bytes, 4 + n_bytes, hits[i].expected);
        bytes[hits[i].at] ^= 0x20;
    }
}

RUN_TESTS(CASE(ht_sig_has_the_known_bytes_and_catches_any_wrong_bit),
          CASE(ht_sig_refuses_what_cannot_be_decoded),
          CASE(damage_to_an_aggregate_costs_only_the_subframe_that_it_hits))
