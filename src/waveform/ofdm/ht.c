/* The tables of 802.11n. ht.h draws the frame. */
#include "waveform/ofdm/ht.h"

#include "coding/codes.h"
#include "core/error.h"
#include "core/numeric.h"
#include "waveform/ofdm/ampdu.h"

#include <string.h>

enum {
    EDGE = 28, /* the outermost subcarrier */
    LEGACY_EDGE = 26,
    N_DATA_CELLS = 52,
    SYMBOL_SAMPLES = 80,
    SHORT_PREFIX = 8,
    L_SIG_END = 400,
    FIRST_LTF_AT = L_SIG_END + (BL_HT_SIG_SYMBOLS + 1) * SYMBOL_SAMPLES + 16,
    L_SIG_BYTES_PER_SYMBOL = 3,
    MAX_SAMPLES = L_SIG_END + 1366 * SYMBOL_SAMPLES, /* L-SIG's longest length, 4095 */
};

/* By the count of space-time streams, less one. Shifts are in samples. */
static const struct {
    int n_ltfs, common_shifts[BL_MAX_STREAMS], shifts[BL_MAX_STREAMS];
    const char *pilots[BL_MAX_STREAMS];
} by_count[BL_MAX_STREAMS] = {
    {1, {0}, {0}, {"+++-"}},
    {2, {0, -4}, {0, -8}, {"++--", "+--+"}},
    {4, {0, -2, -4}, {0, -8, -4}, {"++--", "+-+-", "-++-"}},
    {4, {0, -1, -2, -3}, {0, -8, -4, -12}, {"+++-", "++-+", "+-++", "-+++"}},
};

/* The matrix P: the sign of each stream's HT-LTF in each training symbol. */
static const char *const ltf_signs[BL_MAX_STREAMS] = {"+-++", "++-+", "+++-", "-+++"};

/* The pattern moves on by one pilot in each symbol, and the polarity goes on from the headers'. */
static float pilot(const bl_format *f, int symbol, int branch, int index)
{
    const int n = symbol - bl_format_n_known(f);
    const float polarity = f->polarity[(n + f->n_header) % BL_PILOT_PERIOD];
    const char *pattern = by_count[f->branches.count - 1].pilots[branch];
    return pattern[(n + index) % 4] == '+' ? polarity : -polarity;
}

/* Where bit k of a stream's symbol goes: 802.11a's two permutations, and a rotation for each
 * stream.
 */
static int permute(int k, int stream, int bits_per_cell)
{
    static const int rotations[BL_MAX_STREAMS] = {0, 2, 1, 3};
    const int n = N_DATA_CELLS * bits_per_cell, per_axis = BL_MAX(bits_per_cell / 2, 1);
    const int i = 4 * bits_per_cell * (k % 13) + k / 13;
    const int j = i / per_axis * per_axis + (i + n - 13 * i / n) % per_axis;
    return bl_wrap(j - 11 * bits_per_cell * rotations[stream], n);
}

/* The stream parser: the streams take the bits of one axis in turn. */
static void parse(int *positions, int n_cells, int bits_per_cell, bool permutes)
{
    const int n = N_DATA_CELLS * bits_per_cell, per_axis = BL_MAX(bits_per_cell / 2, 1);
    for (int first = 0; first < n; first += per_axis)
        for (int stream = 0; stream < n_cells / N_DATA_CELLS; stream++)
            for (int k = first; k < first + per_axis; k++)
                *positions++ = stream * n + (permutes ? permute(k, stream, bits_per_cell) : k);
}

static void parse_and_interleave(int *positions, int n_cells, int bits_per_cell)
{
    parse(positions, n_cells, bits_per_cell, true);
}

static void parse_only(int *positions, int n_cells, int bits_per_cell)
{
    parse(positions, n_cells, bits_per_cell, false);
}

/* Codes the bytes into n_symbols of BPSK. HT-SIG lies along Q, which tells it from 802.11a's data.
 */
static void map_signal(const bl_format *f, uint8_t *bytes, int first, int n_symbols, float *planes)
{
    const bl_fec *fec = bl_fec_of(BL_HEADER_FEC);
    const int n = f->n_bins, n_room = n_symbols * f->header_mapper.n_bits;
    uint8_t coded[BL_MAX_HEADER_CODED];
    fec->encode(&(bl_fec_block){.rate = BL_RATE_1_2,
                                .n_bits = n_room - fec->n_tail_bits,
                                .n_room_bits = n_room},
                bytes, coded);
    for (int s = 0; s < n_symbols; s++) {
        float *plane = planes + (first + s) * 2 * n;
        bl_mapper_map(&f->header_mapper, coded + s * f->header_mapper.n_coded, plane);
        if (first) {
            memcpy(plane + n, plane, n * sizeof *plane);
            memset(plane, 0, n * sizeof *plane);
        }
        bl_format_add_pilots(f, f->n_training + first + s, plane);
    }
}

void bl_ht_map_headers(const bl_format *f, const bl_packet *l_sig,
                       const uint8_t ht_sig[BL_HT_SIG_BYTES], float *planes)
{
    uint8_t bytes[BL_MAX_HEADER_BYTES] = {0};
    f->write_header(f, l_sig, bytes);
    map_signal(f, bytes, 0, 1, planes);
    memcpy(bytes, ht_sig, BL_HT_SIG_BYTES);
    map_signal(f, bytes, 1, BL_HT_SIG_SYMBOLS, planes);
}

static void map_header(const bl_format *f, const bl_packet *packet, float *planes)
{
    const int n_after = bl_format_length(f, bl_format_n_symbols(f, packet)) - L_SIG_END;
    const int length = L_SIG_BYTES_PER_SYMBOL * (bl_ceil_div(n_after, SYMBOL_SAMPLES) - 1);
    uint8_t ht_sig[BL_HT_SIG_BYTES];
    bl_ht_sig_write(&(bl_ht_sig){.mcs = packet->mcs,
                                 .mode = f->mode,
                                 .n_bytes = packet->n_bytes + BL_CRC32_BYTES,
                                 .allows_smoothing = true},
                    ht_sig);
    bl_ht_map_headers(
        f, &(bl_packet){.mcs = BL_MCS_BPSK_1_2, .n_bytes = (size_t)(length - BL_CRC32_BYTES)},
        ht_sig, planes);
}

static bool vary(bl_format *f, bl_mcs mcs, bl_error *error)
{
    const bl_mode mode = f->mode;
    const int count = mode.n_streams + mode.stbc;
    if (!mode.ht)
        return bl_fail(error, "802.11a has one stream, code and guard: this mode needs 802.11n");
    if (bl_ht_index(mcs, 1) < 0)
        return bl_fail(error, "802.11n has no MCS %s",
                       bl_mcs_name(mcs) ? bl_mcs_name(mcs) : "of that number");
    if (mode.stbc > mode.n_streams || count > BL_MAX_STREAMS)
        return bl_fail(error,
                       "STBC cannot double %d of %d streams: it needs that many, and %d antennas "
                       "or fewer in all",
                       mode.stbc, mode.n_streams, BL_MAX_STREAMS);
    *f = *bl_ht_grid(f);
    f->mode = mode;
    f->interleaver = mode.code == BL_FEC_LDPC ? parse_only : parse_and_interleave;
    bl_branches *b = &f->branches;
    b->count = count;
    b->n_streams = mode.n_streams;
    b->n_paired = mode.stbc;
    b->first = f->n_training + f->n_header;
    b->n_training = by_count[count - 1].n_ltfs;
    b->payload_prefix = mode.short_guard ? SHORT_PREFIX : f->n_prefix;
    b->payload_at = FIRST_LTF_AT + b->n_training * SYMBOL_SAMPLES - f->n_prefix + b->payload_prefix;
    memcpy(b->common_shifts, by_count[count - 1].common_shifts, sizeof b->common_shifts);
    memcpy(b->shifts, by_count[count - 1].shifts, sizeof b->shifts);
    return true;
}

void bl_ht_skip_extension(bl_format *f, int n_extension_streams)
{
    if (n_extension_streams)
        f->branches.payload_at += by_count[n_extension_streams - 1].n_ltfs * SYMBOL_SAMPLES;
}

bool bl_ht_check_packets(const bl_format *f, const bl_packet *packets, int n_packets,
                         bl_error *error)
{
    if (!f->mode.aggregated)
        return true;
    for (int i = 1; i < n_packets; i++)
        if (packets[i].mcs != packets->mcs)
            return bl_fail(error, "the packets of an A-MPDU must share their MCS");
    const size_t n_bytes = bl_ampdu_n_bytes(packets, n_packets);
    if (n_bytes > BL_MAX_AMPDU_BYTES)
        return bl_fail(error, "an A-MPDU holds %d bytes, but these %d packets need %zu",
                       BL_MAX_AMPDU_BYTES, n_packets, n_bytes);
    const bl_packet whole = {.mcs = packets->mcs, .n_bytes = n_bytes - BL_CRC32_BYTES};
    const int n_samples = bl_format_length(f, bl_format_n_symbols(f, &whole));
    const double samples_per_ms = 20e3;
    return n_samples <= MAX_SAMPLES ||
           bl_fail(error, "a frame lasts at most %.3f ms, but these %d packets need %.3f",
                   MAX_SAMPLES / samples_per_ms, n_packets, n_samples / samples_per_ms);
}

/* HT-LTF is L-LTF with 1, 1 below it and -1, -1 above. */
static void make_training(bl_format *f, const bl_format *plain, float *ltfs)
{
    const int n = f->n_bins;
    for (int s = 0; s < f->n_training; s++)
        memcpy(f->training + s * 2 * n + EDGE - LEGACY_EDGE, plain->training,
               plain->n_span * sizeof(float));
    for (int s = 0; s < BL_MAX_STREAMS; s++)
        for (int branch = 0; branch < BL_MAX_STREAMS; branch++, ltfs += 2 * n)
            for (int k = -EDGE; k <= EDGE; k++) {
                const float cell = k < -LEGACY_EDGE  ? 1
                                   : k > LEGACY_EDGE ? -1
                                                     : f->training[EDGE + k];
                ltfs[EDGE + k] = ltf_signs[branch][s] == '+' ? cell : -cell;
            }
}

void bl_ht_add_modes(bl_format *plain, bl_arena *arena)
{
    bl_format *f = BL_NEW(arena, bl_format, 1);
    if (arena->failed)
        return;
    plain->vary = vary;
    plain->tables = f;
    plain->max_branches = BL_MAX_STREAMS;
    plain->max_aggregate_bytes = BL_MAX_AMPDU_BYTES;
    *f = *plain;
    bool used[BL_COUNT((bl_profile){0}.used)] = {0};
    for (int k = -EDGE; k <= EDGE; k++)
        used[BL_MAX_FFT / 2 + k] = k != 0;
    f->n_used = 0;
    bl_format_set_grid(f, arena, used);
    f->training = BL_NEW(arena, float, f->n_training * 2 * f->n_bins);
    float *header_mask = BL_NEW(arena, float, f->n_bins);
    float *ltfs = BL_NEW(arena, float, BL_MAX_STREAMS *BL_MAX_STREAMS * 2 * f->n_bins);
    if (arena->failed)
        return;
    for (int i = 0; i < f->n_pilots; i++) {
        f->pilot_bins[i] += EDGE - LEGACY_EDGE;
        f->data_mask[f->pilot_bins[i]] = 0;
    }
    memcpy(header_mask + EDGE - LEGACY_EDGE, plain->data_mask, plain->n_span * sizeof(float));
    bl_mapper_init(&f->header_mapper, arena, BL_MCS_BPSK_1_2, BL_HEADER_FEC, header_mask, f->n_bins,
                   bl_interleave_wifi);
    memset(f->mappers, 0, sizeof f->mappers);
    make_training(f, plain, ltfs);
    f->n_header = 1 + BL_HT_SIG_SYMBOLS;
    f->map_header = map_header;
    f->branches = (bl_branches){.training = ltfs,
                                .training_at = FIRST_LTF_AT,
                                .pilot = pilot,
                                .n_common_used = plain->n_used};
    f->max_symbols = bl_format_n_known(f) + MAX_SAMPLES / (f->n_fft + SHORT_PREFIX);
}

const bl_format *bl_ht_grid(const bl_format *plain)
{
    return plain->tables;
}
