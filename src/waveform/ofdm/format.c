/* An OFDM burst's grid, lengths and codewords, and its header's symbols. format.h draws it. */
#include "waveform/ofdm/format.h"

#include "coding/codes.h"
#include "coding/scrambler.h"
#include "core/numeric.h"
#include "waveform/waveform.h"

#include <string.h>

void bl_format_set_grid(bl_format *f, bl_arena *arena, const bool *used)
{
    int low = 0, high = BL_MAX_FFT - 1;
    while (!used[low])
        low++;
    while (!used[high])
        high--;
    f->first_bin = low - BL_MAX_FFT / 2;
    f->n_span = high - low + 1;
    f->n_bins = bl_row_length(f->n_span);
    f->subcarrier = BL_NEW(arena, float, f->n_bins);
    f->data_mask = BL_NEW(arena, float, f->n_bins);
    for (int bin = 0; !arena->failed && bin < f->n_bins; bin++) {
        f->subcarrier[bin] = (float)(f->first_bin + bin);
        if (bin < f->n_span && used[low + bin]) {
            f->data_mask[bin] = 1;
            f->n_used++;
        }
    }
    /* The pilots' polarity is the scrambler sequence of IEEE 802.11a. */
    uint8_t sequence[(BL_PILOT_PERIOD + 7) / 8];
    bl_scrambler_sequence(sequence, sizeof sequence, 7, 4);
    for (int i = 0; i < BL_PILOT_PERIOD; i++)
        f->polarity[i] = bl_bit(sequence, i) ? -1 : 1;
}

void bl_format_complete(bl_format *f, bl_arena *arena, const bl_profile *profile,
                        bl_interleaver interleaver)
{
    for (int i = 0; i < f->n_pilots; i++)
        f->data_mask[f->pilot_bins[i]] = 0;
    for (bl_mcs mcs = 0; mcs < BL_N_MCS; mcs++)
        if (bl_profile_has_mcs(profile, mcs))
            bl_mapper_init(&f->mappers[mcs], arena, mcs, BL_FEC_CONVOLUTIONAL, f->data_mask,
                           f->n_bins, interleaver);
    f->header_mapper = f->mappers[BL_MCS_BPSK_1_2];
    f->interleaver = interleaver;
    f->mode.n_streams = 1;
    f->header_scrambler = BL_NEW(arena, uint8_t, f->n_header * f->n_used);
    const bl_packet longest = {.n_bytes = f->max_packet_bytes, .mcs = BL_MCS_BPSK_1_2};
    /* LDPC may take a symbol more, or a pair. */
    f->max_symbols = bl_format_n_symbols(f, &longest) + 2;
}

static int n_payload_symbols(const bl_format *f, const bl_packet *packet)
{
    return bl_format_whole(
        f, bl_codec_n_symbols(&f->mappers[packet->mcs], f->n_service_bytes + (int)packet->n_bytes));
}

int bl_format_n_symbols(const bl_format *f, const bl_packet *packet)
{
    return bl_format_n_known(f) + n_payload_symbols(f, packet);
}

bl_codeword bl_format_codeword(const bl_format *f, const bl_packet *packet)
{
    bl_codeword codeword = {.mapper = &f->mappers[packet->mcs],
                            .n_symbols = n_payload_symbols(f, packet),
                            .time_interleaved = f->dense_pilots,
                            .n_service_bytes = f->n_service_bytes,
                            .n_bytes = (int)packet->n_bytes,
                            .scrambler = f->scrambler};
    f->protect(f, packet, &codeword);
    return codeword;
}

bl_fec_block bl_format_header_block(const bl_format *f)
{
    return (bl_fec_block){.rate = BL_RATE_1_2,
                          .n_bits = f->n_header_bits,
                          .n_room_bits = f->n_header_bits + bl_fec_of(BL_HEADER_FEC)->n_tail_bits};
}

size_t bl_format_max_block_bytes(const bl_format *f)
{
    /* A symbol holds less than a byte for each bin and stream, and up to two are padding. */
    return (size_t)f->n_service_bytes +
           BL_MAX(f->max_packet_bytes + BL_CRC32_BYTES, f->max_aggregate_bytes) +
           (size_t)2 * BL_MAX_STREAMS * f->n_bins + 2;
}

void bl_format_cycles(const bl_format *f, float *cycles)
{
    for (int bin = 0; bin < f->n_bins; bin++)
        cycles[bin] = f->subcarrier[bin] / (float)f->n_fft;
}

void bl_format_add_pilots(const bl_format *f, int symbol, float *plane)
{
    for (int i = 0; i < f->n_pilots; i++)
        plane[f->pilot_bins[i]] = bl_format_pilot(f, symbol, i);
}

void bl_format_map_header(const bl_format *f, const bl_packet *packet, float *planes)
{
    if (f->map_header) {
        f->map_header(f, packet, planes);
        return;
    }
    const bl_mapper *mapper = &f->header_mapper;
    const bl_fec_block block = bl_format_header_block(f);
    const int n_coded = 2 * block.n_room_bits;
    uint8_t header[BL_MAX_HEADER_BYTES] = {0}, coded[BL_MAX_HEADER_CODED], bits[BL_MAX_FFT];
    f->write_header(f, packet, header);
    bl_fec_of(BL_HEADER_FEC)->encode(&block, header, coded);
    for (int s = 0, n = mapper->n_coded; s < f->n_header; s++, planes += 2 * f->n_bins) {
        for (int i = 0, run = 0; i < n; i += run) {
            const int from = (s * n + i) % n_coded;
            run = BL_MIN(n - i, n_coded - from);
            memcpy(bits + i, coded + from, run);
        }
        bl_scramble(bits, bits, f->header_scrambler + s * n, n);
        bl_mapper_map(mapper, bits, planes);
        bl_format_add_pilots(f, f->n_training + s, planes);
    }
}

void bl_format_map_payload(const bl_format *f, const bl_packet *packet, const uint8_t *coded,
                           int symbol, float *plane)
{
    const bl_mapper *mapper = &f->mappers[packet->mcs];
    bl_mapper_map(mapper, coded + (symbol - bl_format_n_known(f)) * mapper->n_coded, plane);
    if (!f->branches.count)
        bl_format_add_pilots(f, symbol, plane);
}

void bl_format_map_branches(const bl_format *f, int symbol, const float *pair, float *planes)
{
    const bl_branches *b = &f->branches;
    const int n = f->n_bins, width = bl_format_width(f);
    if (symbol < b->first + b->n_training) {
        memcpy(planes, b->training + (symbol - b->first) * BL_MAX_STREAMS * 2 * n,
               (size_t)b->count * 2 * n * sizeof *planes);
        return;
    }
    const int place = symbol - bl_format_pair_start(f, symbol);
    for (int branch = 0; branch < b->count; branch++, planes += 2 * n) {
        const bool is_paired = branch < 2 * b->n_paired, is_copy = is_paired && branch % 2;
        const float *from = pair + (is_copy ? 1 - place : place) * 2 * width +
                            (is_paired ? branch / 2 : branch - b->n_paired) * n;
        const float sign = is_copy && !place ? -1 : 1, sign_q = is_copy ? -sign : 1;
        for (int k = 0; k < n; k++) {
            planes[k] = sign * from[k];
            planes[n + k] = sign_q * from[width + k];
        }
        for (int i = 0; i < f->n_pilots; i++) {
            planes[f->pilot_bins[i]] = b->pilot(f, symbol, branch, i);
            planes[n + f->pilot_bins[i]] = 0;
        }
    }
}
