/* Packs and checks HT-SIG. ht_sig.h has its fields. */
#include "waveform/ofdm/ht_sig.h"

#include "coding/checksum.h"
#include "core/numeric.h"
#include "waveform/profile.h"

enum {
    AT_40_MHZ = 7,
    AT_LENGTH = 8,
    AT_SMOOTHING = 24,
    AT_NOT_SOUNDING,
    AT_RESERVED,
    AT_AGGREGATED,
    AT_STBC,
    AT_LDPC = 30,
    AT_SHORT_GUARD,
    AT_EXTENSION,
    AT_CRC = 34
};

static uint64_t put(uint64_t value, int at)
{
    return value << at;
}

static unsigned get(uint64_t fields, int at, int n_bits)
{
    return (unsigned)(fields >> at) & ((1u << n_bits) - 1);
}

void bl_ht_sig_write(const bl_ht_sig *sig, uint8_t bytes[BL_HT_SIG_BYTES])
{
    const bl_mode *m = &sig->mode;
    const uint64_t fields =
        (uint64_t)bl_ht_index(sig->mcs, m->n_streams) | put(sig->n_bytes, AT_LENGTH) |
        put(sig->allows_smoothing, AT_SMOOTHING) | put(1, AT_NOT_SOUNDING) | put(1, AT_RESERVED) |
        put(m->aggregated, AT_AGGREGATED) | put(m->stbc, AT_STBC) |
        put(m->code == BL_FEC_LDPC, AT_LDPC) | put(m->short_guard, AT_SHORT_GUARD) |
        put((uint64_t)sig->n_extension_streams, AT_EXTENSION);
    bl_put_le(bytes, fields | put(bl_crc8(fields, AT_CRC), AT_CRC), BL_HT_SIG_BYTES);
}

static bl_skip_reason judge(const bl_ht_sig *sig, uint64_t fields)
{
    const bl_mode *m = &sig->mode;
    if (get(fields, AT_40_MHZ, 1))
        return BL_SKIP_40_MHZ;
    const bool is_known = get(fields, 0, AT_40_MHZ) < BL_N_HT_MCS && m->stbc <= m->n_streams &&
                          m->n_streams + m->stbc + sig->n_extension_streams <= BL_MAX_STREAMS;
    const bool fits = sig->n_bytes > BL_CRC32_BYTES &&
                      (m->aggregated || sig->n_bytes <= BL_MAX_PACKET_BYTES + BL_CRC32_BYTES);
    return is_known && fits ? BL_SKIP_NONE : BL_SKIP_OTHER_HT;
}

bool bl_ht_sig_read(const uint8_t bytes[BL_HT_SIG_BYTES], bl_ht_sig *sig)
{
    const uint64_t fields = bl_get_le(bytes, BL_HT_SIG_BYTES);
    if (get(fields, AT_CRC, 8) != bl_crc8(fields, AT_CRC) || !get(fields, AT_RESERVED, 1))
        return false;
    const int index = (int)get(fields, 0, AT_40_MHZ) % BL_N_HT_MCS;
    *sig =
        (bl_ht_sig){.mcs = bl_ht_mcs(index),
                    .mode = {.ht = true,
                             .code = get(fields, AT_LDPC, 1) ? BL_FEC_LDPC : BL_FEC_CONVOLUTIONAL,
                             .n_streams = bl_ht_n_streams(index),
                             .short_guard = get(fields, AT_SHORT_GUARD, 1),
                             .aggregated = get(fields, AT_AGGREGATED, 1),
                             .stbc = (uint8_t)get(fields, AT_STBC, 2)},
                    .n_bytes = get(fields, AT_LENGTH, 16),
                    .allows_smoothing = get(fields, AT_SMOOTHING, 1),
                    .n_extension_streams = (int)get(fields, AT_EXTENSION, 2)};
    sig->skip_reason = judge(sig, fields);
    return true;
}
