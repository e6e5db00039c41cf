/* The bytes of an 802.11n frame: HT-SIG, then an A-MPDU. */
#include "fuzz.h"

#include "coding/checksum.h"
#include "waveform/ofdm/ampdu.h"
#include "waveform/ofdm/ht_sig.h"
#include "waveform/profile.h"

static void check_sig(const uint8_t *bytes)
{
    bl_ht_sig sig;
    if (!bl_ht_sig_read(bytes, &sig) || sig.skip_reason)
        return;
    REQUIRE(sig.mode.n_streams >= 1 && sig.mode.n_streams + sig.mode.stbc <= BL_MAX_STREAMS);
    REQUIRE(bl_ht_index(sig.mcs, sig.mode.n_streams) == bytes[0]);
    REQUIRE(sig.n_bytes > BL_CRC32_BYTES);
    REQUIRE(sig.n_bytes <=
            (sig.mode.aggregated ? BL_MAX_AMPDU_BYTES : BL_MAX_PACKET_BYTES + BL_CRC32_BYTES));
}

void fuzz_ampdu(fuzz_input input)
{
    uint8_t sig[BL_HT_SIG_BYTES];
    fuzz_take(&input, sig, sizeof sig);
    check_sig(sig);
    size_t end = 0;
    bool all_good = true;
    bl_subframe s;
    for (size_t at = 0; bl_ampdu_next(input.bytes, input.n_bytes, &at, &s);) {
        REQUIRE(s.at > end && s.n_bytes && s.n_bytes + BL_CRC32_BYTES <= BL_MAX_SUBFRAME_BYTES);
        end = s.at + s.n_bytes + BL_CRC32_BYTES;
        REQUIRE(end <= input.n_bytes && end <= at);
        REQUIRE(!s.ok || bl_crc32(0, input.bytes + s.at, s.n_bytes) ==
                             bl_get_le(input.bytes + s.at + s.n_bytes, BL_CRC32_BYTES));
        all_good &= s.ok;
    }
    REQUIRE(bl_ampdu_is_good(input.bytes, input.n_bytes) == (end && all_good));
}
