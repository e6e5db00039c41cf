/* The headers of 802.11n, as received. See ht_rx.h. */
#include "waveform/ofdm/ht_rx.h"

#include "coding/codes.h"
#include "core/numeric.h"
#include "waveform/ofdm/ht.h"

#include <string.h>

/*
 * A symbol lies along Q if it has so many times the power there that it has along I. Noise gives 1.
 * Empirical: a lower ratio skips damaged 802.11a frames that a retry might save.
 */
static const float min_q_to_i_power = 1.5f;

void bl_ht_rx_init(bl_ht_rx *x, bl_arena *arena)
{
    *x = (bl_ht_rx){.fec_decoder = bl_fec_of(BL_HEADER_FEC)->decoder_create(arena, BL_HT_SIG_BITS)};
}

static bool lie_along_q(const bl_demodulator *d, int first, int n_symbols, float min_ratio)
{
    float along[2] = {0};
    for (int s = first; s < first + n_symbols; s++) {
        const float *plane = bl_demodulator_plane(d, d->symbols, s);
        for (int axis = 0; axis < 2; axis++, plane += d->n)
            for (int k = 0; k < d->n; k++)
                along[axis] += plane[k] * plane[k] * d->sinr[k] * d->format->data_mask[k];
    }
    return along[1] > min_ratio * along[0];
}

bool bl_ht_rx_read(bl_ht_rx *x, const bl_demodulator *d, int first)
{
    if (!lie_along_q(d, first, BL_HT_SIG_SYMBOLS, 1))
        return false;
    const bl_mapper *mapper = &d->format->header_mapper;
    int8_t llr[BL_MAX_HEADER_CODED + BL_FEC_SPARE_LLRS] = {0};
    for (int s = 0; s < BL_HT_SIG_SYMBOLS; s++) {
        _Alignas(64) float turned[2 * BL_MAX_FFT];
        d->kernels->turn(turned, bl_demodulator_plane(d, d->symbols, first + s), -0.25f, 0, 1,
                         d->n);
        bl_mapper_demap(mapper, d->kernels, turned, d->sinr, llr + s * mapper->n_coded);
    }
    const bl_fec_block block = {
        .rate = BL_RATE_1_2, .n_bits = BL_HT_SIG_BITS, .n_room_bits = 8 * BL_HT_SIG_BYTES};
    bl_fec_of(BL_HEADER_FEC)->decode(x->fec_decoder, &block, llr, x->bytes);
    return bl_ht_sig_read(x->bytes, &x->sig);
}

bl_skip_reason bl_ht_rx_guess(const bl_demodulator *d, int first)
{
    if (!lie_along_q(d, first + 1, 1, min_q_to_i_power))
        return BL_SKIP_NONE;
    return lie_along_q(d, first, 1, 1) ? BL_SKIP_OTHER_HT : BL_SKIP_VHT;
}

const bl_format *bl_ht_rx_open(const bl_ht_rx *x, bl_burst *burst, const bl_format *plain,
                               int n_antennas, bl_frame *frame)
{
    const bl_ht_sig *sig = &x->sig;
    frame->status = BL_FRAME_SKIPPED;
    frame->skip_reason = sig->skip_reason;
    if (sig->skip_reason)
        return NULL;
    const bl_packet packet = {.mcs = sig->mcs, .n_bytes = sig->n_bytes - BL_CRC32_BYTES};
    const bl_format *f = bl_burst_format(burst, plain, &sig->mode, sig->mcs, NULL);
    bl_ht_skip_extension(&burst->format, sig->n_extension_streams);
    /* L-SIG may last longer, to protect later frames, but only what it covers is at hand. */
    const size_t n_samples = (size_t)bl_format_length(f, bl_format_n_symbols(f, &packet));
    if (n_samples > frame->n_samples) {
        frame->skip_reason = BL_SKIP_OTHER_HT;
        return NULL;
    }
    frame->packet = packet;
    frame->mode = sig->mode;
    frame->n_samples = n_samples;
    frame->n_branches = 2 * sig->mode.stbc;
    if (sig->mode.n_streams > n_antennas) {
        frame->skip_reason = BL_SKIP_STREAMS;
        return NULL;
    }
    frame->status = BL_FRAME_BAD_CRC;
    return f;
}

/*
 * The legacy part's cyclic shifts look like early paths, and move its window's middle forward by
 * half of their span. The middle of a shorter guard lies later, by half of what it lacks.
 */
bl_window bl_ht_rx_window(const bl_format *f, bl_window legacy)
{
    const bl_branches *b = &f->branches;
    if (b->payload_prefix == f->n_prefix)
        return legacy;
    const int n_fold = legacy.n_fold * b->payload_prefix / f->n_prefix;
    const int twice_later = f->n_prefix - b->payload_prefix - b->common_shifts[b->count - 1];
    return (bl_window){legacy.begin + (legacy.n_fold - n_fold + twice_later) / 2, n_fold};
}
